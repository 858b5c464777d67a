// The mounts of `terrace snapshot mount`, which the pool's daemon serves too. Thread-safe.
#pragma once

#include <list>
#include <memory>

#include "fs/fuse/session.h"
#include "tiering/base/mutex.h"

namespace terrace {

class SnapshotMounts {
 public:
  // With `for_all`, other users may enter them.
  SnapshotMounts(Pool& pool, Tree& live, bool for_all);
  // Detaches those that are still there.
  ~SnapshotMounts();

  // The snapshot cannot be deleted until that is unmounted.
  void mount(const Snapshot& snapshot, const std::string& directory);

 private:
  class Mount;

  Pool& pool_;
  Tree& live_;
  const bool for_all_;
  Mutex mutex_;
  std::list<std::unique_ptr<Mount>> mounts_ GUARDED_BY(mutex_);
};

}  // namespace terrace
