#include "tiering/store/committer.h"

#include <algorithm>
#include <utility>

namespace terrace {

void Committer::lead(const std::function<void()>& seal) {
  const AtExit reopen([this] { phase_ = Phase::kCollecting; });
  const NextCommit wanted = use_.catalog.transact([&](Transaction& txn) {
    phase_ = Phase::kFlushing;
    return NextCommit{next_(txn).ordered, std::exchange(next_(txn).passengers, {})};
  });
  std::set<InodeId> all = wanted.ordered;
  for (const auto& passenger : wanted.passengers) all.insert(passenger->inode);
  try {
    use_.flusher.flush({all.begin(), all.end()});
    for (const auto& passenger : wanted.passengers) passenger->flushed = true;
  } catch (const Error&) {
    // The passengers each try again alone, and so learn whose failure it was.
    use_.flusher.flush({wanted.ordered.begin(), wanted.ordered.end()});
  }
  if (!wanted.ordered.empty()) use_.catalog.transact([&](Transaction& txn) { next_(txn).ordered.clear(); });
  seal();
}

void Committer::commit() {
  use_.catalog.commit([this](const std::function<void()>& seal) { lead(seal); });
}

bool Committer::commit_with_small_file(InodeId inode) {
  const auto passenger = std::make_shared<Passenger>();
  passenger->inode = inode;
  const bool is_small = use_.catalog.transact([&](Transaction& txn) {
    use_.flusher.require_no_flush(txn, inode);
    const BufferedFile* file = use_.buffer(txn).find(inode);
    if (file == nullptr || file->dirty.ranges.bytes() > kBulkBytes) return false;
    next_(txn).passengers.push_back(passenger);
    return true;
  });
  if (is_small) commit();
  return passenger->flushed;
}

bool Committer::order_before_commit(Transaction& txn, InodeId inode) {
  const BufferedFile* file = use_.buffer(txn).find(inode);
  if (file == nullptr) return true;
  // Every later commit depends on this flush, so it must be small, and sure to fit.
  const bool roomy =
      use_.space(txn).mirror_room(txn.inodes().get(inode).policy.redundancy) > 2 * kLargestWriteBufferBytes &&
      std::ranges::none_of(use_.members.all(), &Member::was_full_lately);
  if (phase_ != Phase::kCollecting || !roomy || file->is_flushing() ||
      file->dirty.ranges.bytes() > kBulkBytes)
    return false;
  txn.on_success([&ordered = next_(txn).ordered, inode] { ordered.insert(inode); });
  return true;
}

void Committer::keep_up() {
  try {
    if (use_.catalog.changes() > use_.members.memory().of(kMostUncommittedChanges)) commit();
  } catch (const Error& error) {
    if (error.code() != ENOSPC) throw;  // otherwise deleting may be the way out
  }
  Replicas& replicas = use_.catalog.replicas();
  try {
    while (replicas.log_is_overrun() && use_.catalog.writable() && replicas.advance_checkpoint()) {
    }
  } catch (const Error&) {
    return;  // the logs still have it all, and deleting must work on a full disk
  }
}

}  // namespace terrace
