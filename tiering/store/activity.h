// What the pool has done since the mount. Thread-safe.
#pragma once

#include <atomic>
#include <cstdint>

#include "tiering/base/clock.h"

namespace terrace {

template <typename Count>
struct ActivityCounts {
  Count destages = 0;
  Count demotes = 0;
  Count promotions = 0;
  Count hot_reads = 0;
  Count cold_reads = 0;
  Count moved_bytes = 0;      // by any background work
  Count compacted_bytes = 0;  // of those
  Count user_written_bytes = 0;
};

struct Activity : ActivityCounts<std::atomic<uint64_t>> {
  ActivityCounts<uint64_t> so_far() const {
    return {destages,   demotes,     promotions,      hot_reads,
            cold_reads, moved_bytes, compacted_bytes, user_written_bytes};
  }
  // Rises whenever background work has moved or dropped something.
  uint64_t progress() const { return moved_bytes + demotes; }

  std::atomic<uint64_t> moving_bytes = 0;     // in the batches that are under way now
  std::atomic<Duration> cold_writes_until{};  // so long, more are expected: see Streams
};

}  // namespace terrace
