// Deletes inodes that have no links and no users: at once, or in the background if they are large or
// snapshots hold them. Thread-safe.
#pragma once

#include <deque>

#include "tiering/store/committer.h"

namespace terrace {

class FileEraser {
 public:
  struct Uses {
    Catalog& catalog;
    Guarded<WriteBuffer> buffer;
    Guarded<HotTier> hot_tier;
    Flusher& flusher;
    Committer& committer;
    Bell& work_bell;  // wakes whoever calls step()
  };
  explicit FileEraser(const Uses& uses) : use_(uses) {}

  // For an inode of any type. What cannot be done now is left to step().
  void erase(InodeId inode);
  // Leaves to step() all that an earlier mount had not deleted.
  void take_over_orphans();
  // Deletes some of what is left. False if nothing is. One thread at a time may call it.
  bool step();
  bool has_work();

 private:
  bool erase_some(Transaction& txn, InodeId inode);
  bool can_wait(Transaction& txn, InodeId inode);

  const Uses use_;
  Mutex mutex_;
  std::deque<InodeId> left_ GUARDED_BY(mutex_);
};

}  // namespace terrace
