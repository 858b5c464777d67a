// Makes and drops cached copies of coded bytes.
#pragma once

#include <vector>

#include "tiering/moves/mover.h"

namespace terrace {

// Gives the objects' coded bytes so many cached copies.
MoveOutcome promote_objects(Catalog& catalog, Mover& mover, Activity& activity,
                            const std::vector<ObjectId>& objects, uint32_t copies);

// Writes one cached copy of coded bytes anew, whatever copies they have.
class Recopying final : public MovePurpose {
 public:
  std::optional<Target> target(Space& /*space*/, const Policy& /*policy*/) const override {
    return Target{StripeKind::kCached, 0};
  }
  bool wants(const Source& source) const override { return !source.primary.stripe->hot(); }
};

// Takes the bits of `copies` from a hot stripe's cached extents, and drops those that are left with none.
// With `within`, only from those that touch one of these ranges of its payload.
void drop_cached_copies(Catalog& catalog, Guarded<HotTier> hot_tier, StripeId stripe, uint32_t copies,
                        const std::vector<Loss>& within = {{0, UINT32_MAX}});

}  // namespace terrace
