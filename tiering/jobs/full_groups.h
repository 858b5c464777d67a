// Matches lone columns into new groups that have one from every home. Such a group's parity is written once,
// where columns that join one by one have it written once each.
#pragma once

#include <deque>

#include "tiering/moves/regrouper.h"

namespace terrace {

std::deque<GroupChange> plan_full_groups(Catalog& catalog, const Guarded<Space>& space);

}  // namespace terrace
