// Chooses which copies or shards to read, so that the last disk finishes early.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

namespace terrace {

// One place to read from: an index into the disks' loads, and the time that the read takes there.
struct ReadOption {
  uint32_t disk = 0;
  double seconds = 0;
};

constexpr size_t kMaxReadOptions = 64;

// Any `needed` of the options, which are on different disks, will do. There are at least so many.
struct ReadRequest {
  std::vector<ReadOption> options;
  uint32_t needed = 1;
};

// For each request, the indexes of the options to read.
using Schedule = std::vector<std::vector<uint32_t>>;

using ReadScheduler = Schedule (*)(std::span<const double> busy, std::span<const ReadRequest> requests);

// In all of these, busy[d] is the time for which disk d has work already. They throw EINVAL for a
// request with too few or too many options, or with a disk that `busy` lacks.

// Each request in turn takes the earliest finish (Korst's LS). Ties go to the earlier option, and
// each request's indexes stand in order of finish. The other methods give them ascending.
Schedule schedule_in_order(std::span<const double> busy, std::span<const ReadRequest> requests);

// LS, and then each request chooses once more, knowing the others' choices (Korst's LR).
Schedule schedule_reselected(std::span<const double> busy, std::span<const ReadRequest> requests);

// LR, and then augmenting paths (Korst's MFS; Sanders, Egner and Korst for k of n). No schedule
// finishes earlier if every read takes the same time.
Schedule schedule_max_flow(std::span<const double> busy, std::span<const ReadRequest> requests);

// The best method for the batch: max-flow if every read takes the same time, and prices otherwise.
// It never finishes later than LS. Options are passed over only for a gain, so list the data shards
// first, and add the time for decoding to the others.
Schedule schedule_batch(std::span<const double> busy, std::span<const ReadRequest> requests);

// When the last of the schedule's reads ends.
double finish_time(std::span<const double> busy, std::span<const ReadRequest> requests,
                   const Schedule& schedule);

}  // namespace terrace
