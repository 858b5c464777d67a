// The last step of a move: points the catalog to the new place, for the bytes that are still what was read.
#pragma once

#include <span>

#include "tiering/moves/cargo.h"
#include "tiering/store/committer.h"
#include "tiering/store/deposit.h"

namespace terrace {

struct Switchover {
  Catalog& catalog;
  Committer& committer;
  Guarded<Space> space;
  Guarded<HotTier> hot_tier;
  const MovePurpose& purpose;
  Target target;
  std::span<const MoveSource> sources;
  uint32_t least_parity = 0;  // a new stripe with less is not used
  bool shares = false;        // other extents may have the new places already

  struct Result {
    uint64_t bytes = 0;
    bool met_unfit_stripe = false;
  };
  // It takes as many transactions as it needs.
  Result apply(std::span<const Placed> placed) const;
};

}  // namespace terrace
