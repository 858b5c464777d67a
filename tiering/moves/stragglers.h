// A move goes by objects. So bytes that pass to a shadow while it runs stay behind in their old stripe.
#pragma once

#include <vector>

#include "tiering/moves/mover.h"

namespace terrace {

// Call it after a move that was to empty these stripes. It adds to that move's outcome.
void move_stragglers(Catalog& catalog, Mover& mover, const std::vector<StripeId>& stripes,
                     const MovePurpose& purpose, MoveOutcome& outcome);

}  // namespace terrace
