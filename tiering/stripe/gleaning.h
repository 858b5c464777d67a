// Reads a stripe block by block, keeping whatever is sound or can be rebuilt. StripeReader gives
// a range whole or not at all.
#pragma once

#include "tiering/base/range_set.h"
#include "tiering/catalog/stripes.h"
#include "tiering/disk/members.h"

namespace terrace {

// Says that a span of a buffer has its bytes at `position` of a stripe, or in the frame there.
struct Place {
  StripePtr stripe;
  uint64_t position = 0;
  Span span;
  FramePart frame;
};

// Fills those of `missing` that the place can give, and takes them out of it. No other byte of
// `buffer` is written. All copies of a mirror are tried, live or not: their checksums decide.
void glean(const Members& members, const Place& place, MutableBytes buffer, RangeSet& missing);
// Empty unless all of it can be read.
std::optional<OpenFrame> glean_frame(const Members& members, const StripePtr& stripe, uint64_t position,
                                     uint32_t stored_bytes);

}  // namespace terrace
