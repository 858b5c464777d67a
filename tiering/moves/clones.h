// Keeps clones shared through a move. A batch carries each shared byte once, and every other extent that has
// it, and is bound for the same place, rides along.
#pragma once

#include <set>

#include "tiering/moves/switchover.h"

namespace terrace {

// Takes out of the sources what an earlier one has too. Returns the objects that so rely on riding.
std::set<ObjectId> drop_repeats(Catalog& catalog, Guarded<Space> space, std::vector<MoveSource>& sources);

// Call it once `placed` has been switched by `how`.
Switchover::Result switch_riders(const Switchover& how, std::span<const Placed> placed,
                                 const std::set<ObjectId>& relying);

}  // namespace terrace
