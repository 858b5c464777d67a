// Chooses what leaves the hot tier, in M-Landlord's order.
#pragma once

#include <vector>

#include "tiering/moves/destager.h"

namespace terrace {

struct VictimQuota {
  uint64_t raw_bytes = 0;  // to free
  // About the most that may need destaging. With 0, mirrored objects are passed over.
  uint64_t destaged_bytes = 0;
  bool pinned_too = false;  // pinned objects come last
};

// Only whoever has the turn of Task::kEvicting may call these, or the pool as it closes.
std::vector<Victim> choose_victims(Catalog& catalog, Guarded<HotTier> hot_tier, const VictimQuota& quota);
// Stores the hits that the objects' expiries do not reflect yet, if there are at least so many.
void store_hits(Catalog& catalog, Guarded<HotTier> hot_tier, size_t least);

}  // namespace terrace
