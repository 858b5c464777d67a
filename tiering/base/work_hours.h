// The time of day at which background work that can wait may wake disks.
#pragma once

#include <string>
#include <string_view>

#include "tiering/base/clock.h"

namespace terrace {

inline constexpr std::string_view kWorkHoursSetting = "work-hours";

// In minutes after midnight, local time. It may cross midnight. With both equal it is always.
struct WorkHours {
  uint32_t from = 0;
  uint32_t to = 0;

  // "02:00-06:00", "always" or "default". Throws EINVAL.
  static WorkHours parse(std::string_view text);
  std::string text() const;
  // As it is stored: 0 for always.
  uint64_t packed() const { return uint64_t{from} << 16 | to; }
  static WorkHours unpack(uint64_t packed);

  bool include(Duration since_1970) const;
};

}  // namespace terrace
