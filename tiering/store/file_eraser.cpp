#include "tiering/store/file_eraser.h"

#include "tiering/catalog/history_redundancy.h"
#include "tiering/catalog/slices.h"
#include "tiering/store/file_ranges.h"

namespace terrace {
namespace {

// These bound how far the snapshots' sums lag, and how long a command that needs them waits: about a second.
constexpr size_t kMostWaiting = 1U << 16;
constexpr Duration kLongestWait = std::chrono::seconds(5);
// After so long without another file, the deleting has paused.
constexpr Duration kPause = std::chrono::milliseconds(100);

}  // namespace

void FileEraser::raise_history_if_weak(Transaction& txn, InodeId inode) {
  const uint32_t redundancy = txn.inodes().get(inode).policy.redundancy;
  if (txn.snapshots().all().empty() || redundancy >= use_.members.roster()->redundancy) return;
  if (redundancy_for_history(txn.tables(), inode) > redundancy) txn.policies().enqueue_history(inode);
}

// True once the inode is gone.
bool FileEraser::erase_some(Transaction& txn, InodeId inode) {
  use_.flusher.discard(txn, inode);
  if (!use_.catalog.writable()) return false;
  if (txn.inodes().find(inode) == nullptr) return true;
  while (cut_front(txn, use_.hot_tier(txn), inode, {0, kMaxFileBytes}) != kMaxFileBytes) {
    if (txn.is_spent()) return false;
  }
  raise_history_if_weak(txn, inode);
  txn.xattrs().remove_all(inode);
  txn.policies().remove(inode);
  txn.inodes().remove(inode);
  return true;
}

bool FileEraser::can_wait(Transaction& txn, InodeId inode) {
  const Inode* file = txn.inodes().find(inode);
  if (file == nullptr || file->stored_bytes == 0 || use_.buffer(txn).find(inode) != nullptr) return false;
  const SnapshotId written = file->written;
  if (!txn.inodes().horizon(inode).keeps(written)) return false;
  const MutexLock lock(mutex_);
  return due_.size() + put_off_.size() < kMostWaiting;
}

void FileEraser::put_off(InodeId inode) {
  const MutexLock lock(mutex_);
  last_put_off_at_ = use_.members.environment().clock.steady();
  if (put_off_.empty()) first_put_off_at_ = last_put_off_at_;
  put_off_.push_back(inode);
}

// It begins well before the limit, where each file would be handed over alone, at a higher cost.
bool FileEraser::have_waited_enough() const {
  const Duration now = use_.members.environment().clock.steady();
  return now >= last_put_off_at_ + kPause || now >= first_put_off_at_ + kLongestWait ||
         put_off_.size() >= kMostWaiting / 4 * 3;
}

void FileEraser::end_waiting() {
  due_.insert(due_.end(), put_off_.begin(), put_off_.end());
  put_off_.clear();
}

void FileEraser::hurry() {
  const MutexLock lock(mutex_);
  end_waiting();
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
  if (waits) return put_off(inode);
  {
    const MutexLock lock(mutex_);
    due_.push_back(inode);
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
  due_.insert(due_.end(), orphans.begin(), orphans.end());
}

bool FileEraser::step() {
  // A writer that needs the room may be waiting for this step.
  constexpr int kTransactionsPerStep = 32;
  constexpr size_t kFilesPerStep = 1024;
  MutexLock lock(mutex_);
  if (have_waited_enough()) end_waiting();
  if (due_.empty()) return false;
  const std::vector<InodeId> first(
      due_.begin(), due_.begin() + static_cast<ptrdiff_t>(std::min(due_.size(), kFilesPerStep)));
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
  due_.erase(due_.begin(), due_.begin() + static_cast<ptrdiff_t>(gone));
  return true;
}

bool FileEraser::has_work() {
  const MutexLock lock(mutex_);
  return !due_.empty() || !put_off_.empty();
}

}  // namespace terrace
