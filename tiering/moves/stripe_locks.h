// Lets one piece of background work at a time copy, repair or delete a stripe's files. Thread-safe.
//
// Reading a stripe needs no lock, only a pin. Whoever holds some locks must not wait for more.
#pragma once

#include <set>
#include <vector>

#include "tiering/base/at_exit.h"
#include "tiering/base/bell.h"
#include "tiering/base/ids.h"
#include "tiering/catalog/catalog.h"

namespace terrace {

class StripeLocks {
 public:
  explicit StripeLocks(Execution execution) : released_(execution) {}

  // Each takes all or none, until its result is destroyed. The first waits; the second is empty instead.
  [[nodiscard]] AtExit take(const std::vector<StripeId>& stripes);
  [[nodiscard]] AtExit try_take(const std::vector<StripeId>& stripes);

  struct Held {
    std::vector<StripeId> holders;  // see holders_of()
    AtExit locks;
  };
  // Takes the stripes together with their groups and all the columns of those, which then cannot regroup.
  Held take_holders(Catalog& catalog, const std::vector<StripeId>& stripes);

 private:
  Bell released_;
  Mutex mutex_;
  std::set<StripeId> taken_ GUARDED_BY(mutex_);
};

// The stripes whose files the holders' shards are.
std::vector<StripeId> owners_in(const std::vector<StripePtr>& holders);

}  // namespace terrace
