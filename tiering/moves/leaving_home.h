// Chooses the columns that have to be written again, when shards of whole files cannot simply move.
#pragma once

#include <vector>

#include "tiering/catalog/catalog.h"
#include "tiering/store/space.h"

namespace terrace {

// `going` are the shards of a lone column or a group that must leave their disks. Returns the columns among
// them, and for parity that has no other domain to go to, one that is to give up its own. Their files lose
// their homes, if those are what they have to leave.
std::vector<StripeId> send_columns_away(Catalog& catalog, Guarded<Space> space, const Stripe& holder,
                                        const std::vector<uint32_t>& going);

}  // namespace terrace
