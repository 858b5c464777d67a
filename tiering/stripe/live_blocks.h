#pragma once

#include <span>
#include <vector>

#include "tiering/catalog/extents.h"

namespace terrace {

// For each shard, the ascending runs of blocks that must be sound, without the header: all of a
// coded stripe, and of a hot one what its extents and their records touch.
using LiveBlocks = std::vector<std::vector<BlockRange>>;

// `extents` are all of the stripe's, in order of position. A coded stripe needs none.
LiveBlocks live_blocks(const Stripe& stripe, std::span<const Extent> extents);

// The runs, cut where rows end.
std::vector<BlockRange> split_by_rows(const Geometry& geometry, std::span<const BlockRange> runs);

}  // namespace terrace
