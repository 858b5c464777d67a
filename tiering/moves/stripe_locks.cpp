#include "tiering/moves/stripe_locks.h"

namespace terrace {

AtExit StripeLocks::try_take(const std::vector<StripeId>& stripes) {
  const MutexLock lock(mutex_);
  for (const StripeId id : stripes) {
    if (taken_.contains(id)) return {};
  }
  taken_.insert(stripes.begin(), stripes.end());
  return AtExit([this, stripes] {
    const MutexLock again(mutex_);
    for (const StripeId id : stripes) taken_.erase(id);
    released_.ring();
  });
}

AtExit StripeLocks::take(const std::vector<StripeId>& stripes) {
  while (true) {
    const uint64_t heard = released_.rings();
    if (AtExit locks = try_take(stripes)) return locks;
    released_.await_ring_after(heard);
  }
}

}  // namespace terrace
