// Whether the pool's data would fit on other members than today's.
#pragma once

#include <functional>

#include "tiering/store/space.h"

namespace terrace {

struct Fit {
  bool enough_domains = true;    // for the highest redundancy in use
  uint64_t shortfall_bytes = 0;  // of data, once everything is coded as widely as it can be

  bool fits() const { return enough_domains && shortfall_bytes == 0; }
};

// `change` is given a copy of the members. One that is not writable, or is draining, takes nothing.
using MemberChange = std::function<void(std::vector<MemberSpace>&)>;
Fit check_fit(Tables& tables, Space& pool_space, const MemberChange& change = nullptr);

}  // namespace terrace
