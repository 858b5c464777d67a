// The parts of check_pool(). Each throws if the catalog cannot be read.
#pragma once

#include "tiering/catalog/tables.h"
#include "tiering/offline/check.h"

namespace terrace {

// SQLite's own structure, the tree, and rows that name what is not there.
void check_rows(Tables& catalog, CheckReport& report);
void check_quotas(Tables& catalog, CheckReport& report);
// Objects, extents and stripes, and every sum over them.
void check_sums(const Roster& roster, Tables& catalog, CheckReport& report);
// The shards that the catalog names, and which files their faults make unreadable.
void check_shards(const Members& members, Tables& catalog, const CheckOptions& options, CheckReport& report);
// Files on the members that the catalog does not name.
void check_strays(const Members& members, Tables& catalog, CheckReport& report);

// Calls visit(stripe) in order of id, and passes over those whose rows make no stripe.
void for_each_stripe(Tables& catalog, const std::function<void(const StripePtr&)>& visit);

}  // namespace terrace
