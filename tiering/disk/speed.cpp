#include "tiering/disk/speed.h"

#include <algorithm>

#include "tiering/base/units.h"

namespace terrace {
namespace {

// A moving average that one stall cannot drag far. A lost update between threads is harmless.
void blend(std::atomic<double>& average, double sample, double inertia = 8) {
  const double old = average;
  average = old + (std::clamp(sample, old / 8, old * 8) - old) / inertia;
}

}  // namespace

void DiskSpeed::assume(bool rotational) {
  seek_seconds_ = rotational ? 0.008 : 0.0001;
  seconds_per_byte_ = rotational ? 1 / 150e6 : 1 / 500e6;
}

void DiskSpeed::locate(uint64_t file, double place) {
  constexpr size_t kFilesRemembered = 4096;
  const MutexLock lock(mutex_);
  places_[file] = place;
  if (places_.size() > kFilesRemembered) places_.erase_oldest();
}

std::optional<double> DiskSpeed::place_of(uint64_t file) const {
  const MutexLock lock(mutex_);
  const double* place = places_.find(file);
  return place != nullptr ? std::optional(*place) : std::nullopt;
}

std::optional<size_t> DiskSpeed::zone_of(uint64_t file) const {
  const std::optional<double> place = place_of(file);
  if (!place) return std::nullopt;
  const auto zones = static_cast<double>(zone_factors_.size());
  return static_cast<size_t>(std::clamp(*place * zones, 0.0, zones - 1));
}

double DiskSpeed::seconds_for(uint64_t bytes, uint64_t file) const {
  const std::optional<size_t> zone = file != 0 && bytes >= kLongRead ? zone_of(file) : std::nullopt;
  return seek_seconds_ +
         static_cast<double>(bytes) * seconds_per_byte_ * (zone ? zone_factors_.at(*zone).load() : 1);
}

void DiskSpeed::observe(uint64_t bytes, double seconds, uint64_t file) {
  if (bytes == 0 || seconds <= 0) return;
  const auto size = static_cast<double>(bytes);
  if (bytes <= 64 * kKiB) {
    blend(seek_seconds_, std::max(seconds - size * seconds_per_byte_, seconds / 2));
  } else if (bytes >= kLongRead) {
    double per_byte = std::max(seconds - seek_seconds_, seconds * 3 / 4) / size;
    if (const std::optional<size_t> zone = zone_of(file)) {
      std::atomic<double>& factor = zone_factors_.at(*zone);
      blend(factor, std::clamp(per_byte / seconds_per_byte_, 0.5, 2.0), 32);
      per_byte /= factor;
    }
    blend(seconds_per_byte_, per_byte);
    // Without small reads this is all that we learn of seeks: none is longer than a whole read.
    if (seconds < seek_seconds_) blend(seek_seconds_, seconds / 2);
  }
}

}  // namespace terrace
