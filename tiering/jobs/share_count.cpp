#include "tiering/jobs/share_count.h"

#include "tiering/catalog/overlaps.h"
#include "tiering/catalog/slices.h"

namespace terrace {

bool count_shares(Catalog& catalog, StripeId stripe) {
  const FrameMapPtr frames = catalog.transact([&](Transaction& txn) {
    txn.stripes().watch(stripe);
    return txn.stripes().frames_of(*txn.stripes().get(stripe));
  });
  const Overlaps overlaps = overlaps_of(extents_in(catalog, stripe), frames.get());
  return catalog.transact([&](Transaction& txn) {
    if (!txn.stripes().is_unchanged(stripe)) return false;
    txn.stripes().edit(stripe, [&](Stripe& edited) {
      edited.live_bytes += edited.shared_bytes.value_or(0) - overlaps.saved_bytes;
      edited.shared_bytes = overlaps.shared.empty() ? std::nullopt : std::optional(overlaps.saved_bytes);
      edited.untidy = false;
    });
    return true;
  });
}

}  // namespace terrace
