// What the extents of a stripe with clones have in common.
#pragma once

#include <algorithm>
#include <span>

#include "tiering/catalog/extents.h"

namespace terrace {

struct Overlaps {
  RangeSet shared;           // the positions that more than one extent has
  uint64_t saved_bytes = 0;  // for Stripe::shared_bytes
};

// `extents` are in order of position. `frames` is null if their stripe has none.
inline Overlaps overlaps_of(std::span<const Extent> extents, const FrameMap* frames) {
  Overlaps found;
  uint64_t end = 0;
  for (const Extent& extent : extents) {
    if (const uint64_t again = std::min<uint64_t>(minus(end, extent.position), extent.length); again != 0) {
      found.shared.add({extent.position, extent.position + again});
      found.saved_bytes += frames != nullptr ? frames->cost(extent.position, again) : again;
    }
    end = std::max(end, extent.position + extent.length);
  }
  return found;
}

}  // namespace terrace
