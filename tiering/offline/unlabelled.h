// Lets an export read the members that have lost their labels.
#pragma once

#include <string>
#include <vector>

#include "tiering/disk/discovery.h"

namespace terrace {

// Adds each directory without a usable label that holds the pool's files: of the `named` ones, and of
// those at absent members' paths. `discovery` may be empty; the first sound shard then tells the pool.
// Locks them, and changes nothing. Notes the other named ones as `unused`. Throws EBUSY if one is in use.
void add_unlabelled(const Environment& environment, const std::vector<std::string>& named,
                    Discovery& discovery);

}  // namespace terrace
