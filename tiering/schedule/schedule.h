// Chooses which copies or shards to read, so that the last disk finishes early.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace terrace {

// One place to read from: an index into the disks' loads, and the time that the read takes there.
struct ReadOption {
  uint32_t disk = 0;
  double seconds = 0;
};

// Any `needed` of the options, which are on different disks, will do. There are at least so many.
struct ReadRequest {
  std::vector<ReadOption> options;
  uint32_t needed = 1;
};

// For each request, the indexes of the options to read.
using Schedule = std::vector<std::vector<uint32_t>>;

// In all of these, busy[d] is the time for which disk d has work already.

// Each request in turn takes the earliest finish (Korst's LS). Ties go to the earlier option.
Schedule schedule_in_order(std::span<const double> busy, std::span<const ReadRequest> requests);

// The best method for the batch.
Schedule schedule_batch(std::span<const double> busy, std::span<const ReadRequest> requests);

}  // namespace terrace
