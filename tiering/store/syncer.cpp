#include "tiering/store/syncer.h"

namespace terrace {

void Syncer::flush(const std::vector<InodeId>& inodes) {
  // The remedies also find nothing to do when another thread has just made the room, so one more try follows.
  for (bool has_remedies = true;;) {
    try {
      return use_.flusher.flush(inodes);
    } catch (const Error& error) {
      if (error.code() != ENOSPC || !has_remedies) throw;
      has_remedies = use_.remedies.relieve(Shortage::kSpace);
    }
  }
}

void Syncer::sync_file(InodeId inode) {
  if (use_.committer.commit_with_small_file(inode)) return;
  flush({inode});
  use_.committer.commit();
}

void Syncer::sync_all() {
  std::optional<Error> failure;
  try {
    flush_all();
  } catch (const Error& error) {
    failure = error;  // what did get through, and every deletion, is still committed
  }
  use_.committer.commit();
  if (failure) throw Error(*failure);
}

bool Syncer::step() {
  const auto [buffered, eager] = use_.catalog.transact(
      [&](Transaction& txn) { return std::pair(use_.buffer(txn).load().total, use_.flusher.is_eager(txn)); });
  const uint64_t changes = use_.catalog.changes();
  if (buffered == 0 && changes == 0) unsynced_since_.reset();
  if ((buffered == 0 && changes == 0) || !use_.catalog.writable()) return false;
  const Duration now = use_.clock.steady();
  if (!unsynced_since_) unsynced_since_ = now;
  if (now - *unsynced_since_ >= kCommitAfter) {
    sync_all();
    unsynced_since_ = now;
  } else if (changes >= kChangesPerCommit) {
    use_.committer.commit();
  } else if (eager) {
    flush(use_.flusher.ripe_files());
  } else {
    return false;
  }
  return true;
}

}  // namespace terrace
