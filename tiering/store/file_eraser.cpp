#include "tiering/store/file_eraser.h"

#include "tiering/catalog/slices.h"
#include "tiering/store/file_ranges.h"

namespace terrace {

// True once the inode is gone.
bool FileEraser::erase_some(Transaction& txn, InodeId inode) {
  use_.flusher.discard(txn, inode);
  if (!use_.catalog.writable()) return false;
  if (txn.inodes().find(inode) == nullptr) return true;
  while (cut_front(txn, use_.hot_tier(txn), inode, {0, kMaxFileBytes}) != kMaxFileBytes) {
    if (txn.is_spent()) return false;
  }
  txn.xattrs().remove_all(inode);
  txn.policies().remove(inode);
  txn.inodes().remove(inode);
  return true;
}

// What snapshots hold frees no room, and is handed over more cheaply together with other files.
bool FileEraser::can_wait(Transaction& txn, InodeId inode) {
  // Bounds the memory, and how far the snapshots' sums may lag.
  constexpr size_t kMostWaiting = 1U << 16;
  const Inode* file = txn.inodes().find(inode);
  if (file == nullptr || file->stored_bytes == 0 || use_.buffer(txn).find(inode) != nullptr) return false;
  const SnapshotId written = file->written;
  if (!txn.inodes().horizon(inode).keeps(written)) return false;
  const MutexLock lock(mutex_);
  return left_.size() < kMostWaiting;
}

void FileEraser::erase(InodeId inode) {
  // So many take a few milliseconds, and free about a gigabyte of an unfragmented file.
  constexpr int kTransactionsAtOnce = 8;
  bool waits = false;
  try {
    for (int done = 0; done < kTransactionsAtOnce && !waits; ++done) {
      if (use_.catalog.transact(
              [&](Transaction& txn) { return !(waits = can_wait(txn, inode)) && erase_some(txn, inode); }))
        return;
    }
  } catch (const Error&) {
    // step() meets it again, and reports it.
    use_.catalog.transact([&](Transaction& txn) { use_.flusher.discard(txn, inode); });
  }
  {
    const MutexLock lock(mutex_);
    left_.push_back(inode);
  }
  if (!waits) use_.work_bell.ring();
}

void FileEraser::take_over_orphans() {
  const std::vector<InodeId> orphans = collect<InodeId>(
      use_.catalog, InodeId{}, [](Transaction& txn, InodeId& cursor, std::vector<InodeId>& found) {
        const std::vector<InodeId> some = txn.inodes().orphans(cursor, txn.portion());
        for (const InodeId id : some) found.push_back(cursor = id);
        return !some.empty();
      });
  const MutexLock lock(mutex_);
  left_.insert(left_.end(), orphans.begin(), orphans.end());
}

bool FileEraser::step() {
  // A writer that needs the room may be waiting for this step.
  constexpr int kTransactionsPerStep = 32;
  constexpr size_t kFilesPerStep = 1024;
  MutexLock lock(mutex_);
  if (left_.empty()) return false;
  const std::vector<InodeId> first(
      left_.begin(), left_.begin() + static_cast<ptrdiff_t>(std::min(left_.size(), kFilesPerStep)));
  lock.unlock();
  use_.committer.keep_up();
  size_t gone = 0;
  for (int done = 0; done < kTransactionsPerStep && gone < first.size(); ++done) {
    gone = use_.catalog.transact([&](Transaction& txn) {
      size_t next = gone;
      while (erase_some(txn, first[next]) && ++next < first.size() && !txn.is_spent()) {
      }
      return next;
    });
  }
  lock.lock();
  left_.erase(left_.begin(), left_.begin() + static_cast<ptrdiff_t>(gone));
  return true;
}

bool FileEraser::has_work() {
  const MutexLock lock(mutex_);
  return !left_.empty();
}

}  // namespace terrace
