// A JSON file in which the host keeps something about a pool that can be lost without harm.
#pragma once

#include <cstdint>
#include <string>

#include "fs/control/json.h"

namespace terrace {

// Empty if there is no directory. Given that, the other two do nothing.
std::string state_file(const std::string& directory, uint64_t pool, std::string_view extension);
// Null if it is absent or malformed.
Json load_state(const std::string& file);
// Replaces it whole, for its owner alone. A failure is only logged.
void save_state(const std::string& file, const Json& value);

}  // namespace terrace
