// Replies are JSON values whose strings are bytes, so that any name passes through them.
#pragma once

#include <nlohmann/json.hpp>
#include <string>

namespace terrace {

using Json = nlohmann::ordered_json;

// Valid JSON in ASCII. A byte that is not UTF-8 becomes the four characters \xNN.
std::string json_text(Json value);

}  // namespace terrace
