// Deletes inodes that have no links and no users: at once, or in the background if they are large or
// snapshots hold them. Thread-safe.
//
// A file that snapshots hold frees no room, and handing it over to them takes the catalog's lock from
// whoever is deleting the next one. So such files are put off until the deleting pauses.
#pragma once

#include <deque>
#include <vector>

#include "tiering/store/committer.h"

namespace terrace {

class FileEraser {
 public:
  struct Uses {
    const Members& members;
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
  // Leaves to step() the files that have been put off so far.
  void hurry();
  // Deletes some of what is due. False if nothing is. One thread at a time may call it.
  bool step();
  // Whether anything is due, or put off.
  bool has_work();

 private:
  void raise_history_if_weak(Transaction& txn, InodeId inode);
  bool erase_some(Transaction& txn, InodeId inode);
  bool can_wait(Transaction& txn, InodeId inode);
  void put_off(InodeId inode);
  bool have_waited_enough() const REQUIRES(mutex_);
  void end_waiting() REQUIRES(mutex_);

  const Uses use_;
  Mutex mutex_;
  std::deque<InodeId> due_ GUARDED_BY(mutex_);
  std::vector<InodeId> put_off_ GUARDED_BY(mutex_);
  Duration first_put_off_at_ GUARDED_BY(mutex_){};
  Duration last_put_off_at_ GUARDED_BY(mutex_){};
};

}  // namespace terrace
