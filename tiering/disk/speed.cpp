#include "tiering/disk/speed.h"

#include <algorithm>

#include "tiering/base/units.h"

namespace terrace {
namespace {

// A moving average that one stall cannot drag far. A lost update between threads is harmless.
void blend(std::atomic<double>& average, double sample) {
  const double old = average;
  average = old + (std::clamp(sample, old / 8, old * 8) - old) / 8;
}

}  // namespace

void DiskSpeed::assume(bool rotational) {
  seek_seconds_ = rotational ? 0.008 : 0.0001;
  seconds_per_byte_ = rotational ? 1 / 150e6 : 1 / 500e6;
}

void DiskSpeed::observe(uint64_t bytes, double seconds) {
  if (bytes == 0 || seconds <= 0) return;
  const auto size = static_cast<double>(bytes);
  if (bytes <= 64 * kKiB) {
    blend(seek_seconds_, std::max(seconds - size * seconds_per_byte_, seconds / 2));
  } else if (bytes >= 256 * kKiB) {
    blend(seconds_per_byte_, std::max(seconds - seek_seconds_, seconds * 3 / 4) / size);
    // Without small reads this is all that we learn of seeks: none is longer than a whole read.
    if (seconds < seek_seconds_) blend(seek_seconds_, seconds / 2);
  }
}

}  // namespace terrace
