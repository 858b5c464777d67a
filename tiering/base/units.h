// Sizes and times, as people type and read them.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "tiering/base/clock.h"

namespace terrace {

constexpr uint64_t kKiB = 1024;
constexpr uint64_t kMiB = 1024 * kKiB;
constexpr uint64_t kGiB = 1024 * kMiB;
constexpr uint64_t kTiB = 1024 * kGiB;

// a - b, or 0 if b is larger.
constexpr uint64_t minus(uint64_t a, uint64_t b) { return a > b ? a - b : 0; }

// "500M", "1.5TiB", "4 tb", "4096". A bare letter or iB is binary, B is decimal. Throws EINVAL.
uint64_t parse_size(std::string_view text);
// "90s", "10m", "1h30m", "7 days", "0". A bare number is seconds. Throws EINVAL.
Duration parse_duration(std::string_view text);

// Three figures and a binary unit: "1.50 GiB".
std::string format_size(uint64_t bytes);
// The two largest units: "1h30m", "45s".
std::string format_duration(Duration duration);

}  // namespace terrace
