// The reply to "stats", for people.
#pragma once

#include <string>

#include "fs/control/json.h"

namespace terrace::cli {

// With the totals since the mount, and the disks' states of a reply to "status".
std::string stats_text(const Json& stats, const Json& status);
// With the rates between two replies that are `seconds` apart, and the jobs of a reply to "status".
std::string live_stats_text(const Json& stats, const Json& before, double seconds, const Json& status);

}  // namespace terrace::cli
