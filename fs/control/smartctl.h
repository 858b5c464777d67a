// Asks a physical disk how it is, by running smartctl.
#pragma once

#include <atomic>
#include <optional>
#include <string>
#include <string_view>

#include "tiering/pool/drive.h"

namespace terrace {

// Empty unless it is smartctl's JSON, and names the disk. What has the wrong type or an absurd value is left
// out.
std::optional<Drive> parse_smart_report(std::string_view text);

// `device` is a name in /dev. Empty if smartctl is not installed, the disk sleeps, or there is no usable
// answer within half a minute, or soon after `hurry` is set.
std::optional<Drive> read_drive(const std::string& device, const std::atomic<bool>& hurry);

}  // namespace terrace
