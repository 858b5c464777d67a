#include "tiering/base/turn.h"

#include "tiering/base/invariant.h"

namespace terrace {

void Turn::lock() {
  WaitingBan::ensure_absent("wait for its turn");
  const MutexLock guard(mutex_);
  if (holder_ == std::this_thread::get_id())
    fail(EDEADLK, "this would wait for work that it has interrupted");
  for (const uint64_t ticket = next_ticket_++; ticket != served_ticket_;) passed_on_.wait(mutex_);
  holder_ = std::this_thread::get_id();
}

bool Turn::try_lock() {
  const MutexLock guard(mutex_);
  if (next_ticket_ != served_ticket_) return false;
  ++next_ticket_;
  holder_ = std::this_thread::get_id();
  return true;
}

void Turn::unlock() {
  const MutexLock guard(mutex_);
  holder_ = {};
  ++served_ticket_;
  passed_on_.notify_all();
}

}  // namespace terrace
