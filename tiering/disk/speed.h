#pragma once

#include <atomic>
#include <cstdint>

namespace terrace {

// A disk's seek cost and transfer rate, learned from its reads. Thread-safe.
class DiskSpeed {
 public:
  // Starts from what is usual for the kind of disk.
  void assume(bool rotational);
  void observe(uint64_t bytes, double seconds);

  double seek_seconds() const { return seek_seconds_; }
  double bytes_per_second() const { return 1 / seconds_per_byte_; }
  double seconds_for(uint64_t bytes) const {
    return seek_seconds_ + static_cast<double>(bytes) * seconds_per_byte_;
  }

 private:
  std::atomic<double> seek_seconds_ = 0.008;
  std::atomic<double> seconds_per_byte_ = 1 / 150e6;
};

}  // namespace terrace
