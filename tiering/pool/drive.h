// A physical disk under a member, as it reports itself through SMART.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

namespace terrace {

struct SectorCounts {
  uint64_t reallocated = 0;
  uint64_t pending = 0;
  uint64_t uncorrectable = 0;
  bool operator==(const SectorCounts&) const = default;
};

struct Drive {
  std::string device;  // its name in /dev when it was read
  std::string model;
  std::string serial;
  bool passed = true;             // its own assessment
  uint64_t critical_warning = 0;  // NVMe's bits
  SectorCounts sectors;
  int64_t grew_at = 0;  // seconds since 1970, as is the next; 0 if no count has been seen to grow
  int64_t read_at = 0;
  std::optional<uint64_t> temperature;  // in degrees Celsius; only if it was read since the mount
  std::string warning;                  // why it should be replaced, if it should
};

}  // namespace terrace
