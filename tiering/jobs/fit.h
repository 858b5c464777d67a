// Whether the pool's data would fit on other members than today's. Needs the catalog lock.
#pragma once

#include <functional>

#include "tiering/store/store.h"

namespace terrace {

struct Fit {
  bool enough_domains = true;    // for the highest redundancy in use
  uint64_t shortfall_bytes = 0;  // of data, once everything is coded as widely as it can be

  bool fits() const { return enough_domains && shortfall_bytes == 0; }
};

// `change` is given a copy of the members. One that is not writable, or is draining, takes nothing.
Fit check_fit(Store& store, const std::function<void(std::vector<MemberSpace>&)>& change);

}  // namespace terrace
