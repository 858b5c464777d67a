// The figures of `terrace plan`.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "fs/control/json.h"

namespace terrace::cli {

// Throws UsageError.
uint64_t parse_disk_size(const std::string& typed);
// Throws EINVAL if the disks are too many or too few.
Json plan_report(const std::vector<uint64_t>& sizes, uint32_t redundancy);

}  // namespace terrace::cli
