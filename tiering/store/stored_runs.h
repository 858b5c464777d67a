// How a span of a file can be copied: what may be shared, what must be read, and where the holes are.
#pragma once

#include <vector>

#include "tiering/base/range_set.h"
#include "tiering/store/sources.h"

namespace terrace {

// What lies between two of these is a hole.
struct StoredRun {
  Span span;          // in the file
  StripeId stripe{};  // a coded one; none if the bytes must be read
  uint64_t position = 0;
};

// In order. The sources are those of the object that begins at `start`, and `unshared` lies over them.
std::vector<StoredRun> stored_runs_of(uint64_t start, const std::vector<Source>& sources,
                                      RangeSet unshared = {});

}  // namespace terrace
