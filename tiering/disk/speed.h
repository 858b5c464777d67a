#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <optional>

#include "tiering/base/lru_map.h"
#include "tiering/base/mutex.h"

namespace terrace {

// A disk's seek cost and transfer rates, learned from its reads. Thread-safe.
//
// A hard disk is about twice as fast at its start as at its end. So a file whose place is known is
// timed by its zone, and any other by the disk's average. `file` is a number of the caller's, or 0.
class DiskSpeed {
 public:
  // Starts from what is usual for the kind of disk.
  void assume(bool rotational);
  // `place` runs from 0 at the start of the disk to 1 at its end.
  void locate(uint64_t file, double place);
  std::optional<double> place_of(uint64_t file) const;
  void observe(uint64_t bytes, double seconds, uint64_t file = 0);

  double seek_seconds() const { return seek_seconds_; }
  double bytes_per_second() const { return 1 / seconds_per_byte_; }
  double seconds_for(uint64_t bytes, uint64_t file = 0) const;

  // A shorter read is nearly all seek, whatever its zone.
  static constexpr uint64_t kLongRead = 256 << 10;

 private:
  std::optional<size_t> zone_of(uint64_t file) const;

  std::atomic<double> seek_seconds_ = 0.008;
  std::atomic<double> seconds_per_byte_ = 1 / 150e6;
  // Each zone's time for a byte, over the average. So a disk that turns slow does so in all zones.
  std::array<std::atomic<double>, 8> zone_factors_{1, 1, 1, 1, 1, 1, 1, 1};
  mutable Mutex mutex_;
  mutable LruMap<uint64_t, double> places_ GUARDED_BY(mutex_);
};

}  // namespace terrace
