// A mutex that Clang's thread-safety analysis understands. Mark each field that one guards with GUARDED_BY,
// and each function that needs one held with REQUIRES. CI fails on any access that breaks these marks.
#pragma once

#include <chrono>
#include <condition_variable>
#include <mutex>

#ifdef __clang__
#define LOCK_RULE(rule) __attribute__((rule))
#else
#define LOCK_RULE(rule)
#endif
#define GUARDED_BY(mutex) LOCK_RULE(guarded_by(mutex))
#define REQUIRES(...) LOCK_RULE(requires_capability(__VA_ARGS__))
#define EXCLUDES(...) LOCK_RULE(locks_excluded(__VA_ARGS__))

namespace terrace {

class LOCK_RULE(capability("mutex")) Mutex {
 public:
  void lock() LOCK_RULE(acquire_capability()) { mutex_.lock(); }
  bool try_lock() LOCK_RULE(try_acquire_capability(true)) { return mutex_.try_lock(); }
  void unlock() LOCK_RULE(release_capability()) { mutex_.unlock(); }

 private:
  friend class Condition;
  std::mutex mutex_;
};

// Holds a mutex, or any other lock of ours, until the end of the scope.
template <typename Lock>
class LOCK_RULE(scoped_lockable) Holding {
 public:
  explicit Holding(Lock& held) LOCK_RULE(acquire_capability(held)) : lock_(held) { held.lock(); }
  // After a try_lock() that has succeeded.
  Holding(Lock& held, std::adopt_lock_t /*tag*/) REQUIRES(held) : lock_(held) {}
  Holding(const Holding&) = delete;
  Holding& operator=(const Holding&) = delete;
  ~Holding() LOCK_RULE(release_capability()) {
    if (held_) lock_.unlock();
  }

  void unlock() LOCK_RULE(release_capability()) {
    held_ = false;
    lock_.unlock();
  }
  void lock() LOCK_RULE(acquire_capability()) {
    lock_.lock();
    held_ = true;
  }

 private:
  Lock& lock_;
  bool held_ = true;
};
using MutexLock = Holding<Mutex>;

// A condition variable. A wait may end for no reason, so call it in a loop.
class Condition {
 public:
  void wait(Mutex& mutex) REQUIRES(mutex) {
    std::unique_lock held(mutex.mutex_, std::adopt_lock);
    condition_.wait(held);
    held.release();
  }
  // False once the deadline has passed.
  bool wait_until(Mutex& mutex, std::chrono::steady_clock::time_point deadline) REQUIRES(mutex) {
    std::unique_lock held(mutex.mutex_, std::adopt_lock);
    const bool in_time = condition_.wait_until(held, deadline) == std::cv_status::no_timeout;
    held.release();
    return in_time;
  }
  void notify_one() { condition_.notify_one(); }
  void notify_all() { condition_.notify_all(); }

 private:
  std::condition_variable condition_;
};

}  // namespace terrace
