#include "tiering/store/file_eraser.h"

#include "tiering/catalog/slices.h"
#include "tiering/store/file_ranges.h"

namespace terrace {

// True once the inode is gone.
bool FileEraser::erase_some(InodeId inode, int transactions) {
  const auto some = [&](Transaction& txn) {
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
  };
  for (; transactions > 0; --transactions) {
    if (use_.catalog.transact(some)) return true;
  }
  return false;
}

void FileEraser::erase(InodeId inode) {
  // So many take a few milliseconds, and free about a gigabyte of an unfragmented file.
  constexpr int kTransactionsAtOnce = 8;
  try {
    if (erase_some(inode, kTransactionsAtOnce)) return;
  } catch (const Error&) {
    // step() meets it again, and reports it.
    use_.catalog.transact([&](Transaction& txn) { use_.flusher.discard(txn, inode); });
  }
  {
    const MutexLock lock(mutex_);
    left_.push_back(inode);
  }
  use_.work_bell.ring();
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
  MutexLock lock(mutex_);
  if (left_.empty()) return false;
  const InodeId inode = left_.front();
  lock.unlock();
  use_.committer.keep_up();
  const bool gone = erase_some(inode, kTransactionsPerStep);
  lock.lock();
  if (gone) left_.pop_front();
  return true;
}

}  // namespace terrace
