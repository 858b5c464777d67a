// Enters the bytes of a flush into the catalog, in place of the older ones.
//
// It takes as many transactions as it needs, and a commit may come between any two. So it goes through each
// file in order, and the file's size grows with it.
#pragma once

#include <map>
#include <vector>

#include "tiering/store/deposit.h"
#include "tiering/store/hot_tier.h"

namespace terrace {

// `sizes` has each file's size once all its bytes are in. `target` is how they were stored.
void publish(Catalog& catalog, Guarded<Space> space, Guarded<HotTier> hot_tier, std::vector<Placed> placed,
             const Target& target, const std::map<InodeId, uint64_t>& sizes);

}  // namespace terrace
