// A lock for long work. It may be held across disk I/O, and is given out in the order of asking.
#pragma once

#include <cstdint>
#include <thread>

#include "tiering/base/mutex.h"

namespace terrace {

class LOCK_RULE(capability("turn")) Turn {
 public:
  // Throws EDEADLK if this thread has it already.
  void lock() LOCK_RULE(acquire_capability());
  // False if anyone has it, or waits for it.
  bool try_lock() LOCK_RULE(try_acquire_capability(true));
  void unlock() LOCK_RULE(release_capability());

 private:
  Mutex mutex_;
  Condition passed_on_;
  uint64_t next_ticket_ GUARDED_BY(mutex_) = 0;
  uint64_t served_ticket_ GUARDED_BY(mutex_) = 0;
  std::thread::id holder_ GUARDED_BY(mutex_);
};
using TurnLock = Holding<Turn>;

}  // namespace terrace
