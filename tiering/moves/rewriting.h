// Chooses which coded bytes of an object are written again when it is destaged, so that it stays quick to
// read in order. What is rewritten stays in proportion to what the user has written.
#pragma once

#include <vector>

#include "tiering/moves/mover.h"

namespace terrace {

// How readily destage rewrites an object that has become fragmented.
enum class Rewrite {
  kSparingly,  // it may still be being written: only when it is in very many pieces
  kGladly,
};

struct RewriteLimits {
  Rewrite rewrite = Rewrite::kGladly;
  size_t tolerable_breaks = 0;
  uint64_t most_bytes = 0;  // a rewrite that ran out of room would start from the beginning each time
};

// All the object's mirrored bytes, and the coded ones that should go with them. `extents` are its primary
// ones.
std::vector<MoveRange> ranges_to_destage(const Object& object, const std::vector<Extent>& extents,
                                         const RewriteLimits& limits);

// A guess at those ranges' size that needs no extents. It is never under a 32nd of the truth.
uint64_t likely_destaged_bytes(const Object& object);

// The places where one written extent follows another: rewriting them would remove these.
size_t count_breaks(const std::vector<Extent>& extents);

}  // namespace terrace
