// Evens out a schedule by reading some blocks in two parts (Aerts, Korst and Verhaegh, section 4.3).
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "tiering/schedule/schedule.h"

namespace terrace {

// This share of a request's bytes comes from another copy than the scheduled one.
struct Split {
  uint32_t request = 0;
  uint32_t option = 0;
  double share = 0;  // between 0 and 1
};

struct SplitSchedule {
  std::vector<Split> splits;  // at most one for a request
  double finish = 0;          // never later than without them
};

// Splits only requests that need one option. `seek_seconds` is the part of each option's time that
// does not shrink with the read.
SplitSchedule split_blocks(std::span<const double> busy, std::span<const ReadRequest> requests,
                           const Schedule& schedule, double seek_seconds);

}  // namespace terrace
