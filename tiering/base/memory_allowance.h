// How much of their usual size the daemon's buffers and caches may have, by the setting `memory`.
// Thread-safe.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "tiering/base/units.h"

namespace terrace {

// With the sizes of tuning.h, and with a sixteenth of them. What does not shrink takes the rest.
constexpr uint64_t kUsualMemoryBytes = 512 * kMiB;
constexpr uint64_t kLeastMemoryBytes = 128 * kMiB;

class MemoryAllowance {
 public:
  // False if that changes nothing.
  bool set(uint64_t bytes) {
    constexpr uint64_t kLeastParts = kAllParts / 16;
    const uint64_t above_least = std::clamp(bytes, kLeastMemoryBytes, kUsualMemoryBytes) - kLeastMemoryBytes;
    const uint64_t parts =
        kLeastParts + (kAllParts - kLeastParts) * above_least / (kUsualMemoryBytes - kLeastMemoryBytes);
    return parts_.exchange(parts) != parts;
  }
  // What takes the place of a usual size or count.
  uint64_t of(uint64_t usual) const { return (usual * parts_ + kAllParts - 1) / kAllParts; }

 private:
  static constexpr uint64_t kAllParts = 64;
  std::atomic<uint64_t> parts_ = kAllParts;
};

}  // namespace terrace
