#include "tiering/base/bell.h"

#include "tiering/base/invariant.h"

namespace terrace {

void Bell::ring() {
  const MutexLock lock(mutex_);
  ++rings_;
  rung_.notify_all();
}

void Bell::await_ring_after(uint64_t heard) {
  WaitingBan::ensure_absent("wait for another thread");
  const MutexLock lock(mutex_);
  while (rings_ == heard) {
    if (execution_ == Execution::kInline) fail(EDEADLK, "this would wait for work that it has interrupted");
    rung_.wait(mutex_);
  }
}

void Bell::await_ring_after(uint64_t heard, Duration limit) {
  const auto deadline = std::chrono::steady_clock::now() + limit;
  const MutexLock lock(mutex_);
  while (rings_ == heard && rung_.wait_until(mutex_, deadline)) {
  }
}

}  // namespace terrace
