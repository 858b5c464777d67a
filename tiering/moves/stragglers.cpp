#include "tiering/moves/stragglers.h"

#include "tiering/catalog/slices.h"

namespace terrace {

// A shadow's bytes pass on no further, so once is enough. A clone that is made meanwhile waits for the next
// move.
void move_stragglers(Catalog& catalog, Mover& mover, const std::vector<StripeId>& stripes,
                     const MovePurpose& purpose, MoveOutcome& outcome) {
  if (catalog.transact([](Transaction& txn) { return txn.ledger().get(Account::kShadows) == 0; })) return;
  std::vector<MoveRange> left;
  for (const StripeId stripe : stripes)
    std::ranges::copy(ranges_in(catalog, stripe), std::back_inserter(left));
  std::erase_if(left, [&](const MoveRange& range) { return outcome.is_stuck(range.object); });
  mover.move(std::move(left), purpose, outcome);
}

}  // namespace terrace
