// The setting `snapshot-keep`, and which snapshots it keeps. Pure: no I/O.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace terrace {

// In UTC. A week begins on Monday. Stored in the catalog.
enum class Period : uint8_t { kHour, kDay, kWeek, kMonth, kYear };

// By Period: of so many that have any snapshot, the first one is kept. All zero is "off".
using Retention = std::array<uint64_t, 5>;

inline constexpr std::string_view kRetentionSetting = "snapshot-keep";

// "48h,30d,12m", "off" or "default". Throws EINVAL.
Retention parse_retention(std::string_view text);
std::string format_retention(const Retention& retention);

// A number for the period that a time is in, which is in seconds since 1970.
int64_t period_number(Period period, int64_t time);
// For snapshots with these times, in the order in which they were taken: whether each stays. The newest
// always does.
//
// It counts periods that have snapshots, and never looks at the clock. So neither downtime nor a wrong date
// makes old ones expire.
std::vector<bool> which_to_keep(const Retention& retention, const std::vector<int64_t>& times);

}  // namespace terrace
