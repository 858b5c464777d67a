// A mutex that a thread cannot keep from the others by taking it again and again.
//
// Handing a mutex over in strict order costs a sleep and a wake-up each time. So whoever comes first takes
// this one, until a thread has waited for a millisecond. Newcomers then queue behind that thread.
#pragma once

#include <atomic>
#include <chrono>
#include <mutex>

#include "tiering/base/mutex.h"

namespace terrace {

class LOCK_RULE(capability("mutex")) FairMutex {
 public:
  void lock() LOCK_RULE(acquire_capability()) {
    // The deadline is on the system clock, because ThreadSanitizer knows no other timed lock.
    if (overdue_ == 0 && (mutex_.try_lock() || mutex_.try_lock_until(std::chrono::system_clock::now() +
                                                                     std::chrono::milliseconds(1)))) {
      return;
    }
    const std::lock_guard in_line(line_);
    ++overdue_;
    mutex_.lock();
    --overdue_;
  }
  void unlock() LOCK_RULE(release_capability()) { mutex_.unlock(); }

 private:
  std::timed_mutex mutex_;
  std::mutex line_;
  std::atomic<int> overdue_ = 0;
};

}  // namespace terrace
