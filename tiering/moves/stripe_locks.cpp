#include "tiering/moves/stripe_locks.h"

#include "tiering/catalog/slices.h"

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

StripeLocks::Held StripeLocks::take_holders(Catalog& catalog, const std::vector<StripeId>& stripes) {
  std::vector<StripePtr> holders = holders_of(catalog, stripes);
  while (true) {
    Held held{ids_of(holders), take(owners_in(holders))};
    holders = holders_of(catalog, stripes);
    if (ids_of(holders) == held.holders) return held;
  }
}

std::vector<StripeId> owners_in(const std::vector<StripePtr>& holders) {
  std::vector<StripeId> owners = ids_of(holders);
  for (const StripePtr& holder : holders) {
    for (const Seat& seat : holder->seats) owners.push_back(StripeId{seat.column});
  }
  return owners;
}

}  // namespace terrace
