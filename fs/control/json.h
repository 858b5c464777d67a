// Replies are JSON values whose strings are bytes, so that any name passes through them.
#pragma once

#include <nlohmann/json.hpp>
#include <optional>
#include <string>
#include <string_view>

namespace terrace {

using Json = nlohmann::ordered_json;

// Valid JSON in ASCII. A byte that is not UTF-8 becomes the four characters \xNN.
std::string json_text(Json value);

// For what another program has written. None of these throws: what is malformed, nested too deeply, absent or
// of another type comes as null or empty.
Json parse_untrusted(std::string_view text);
const Json& part_of(const Json& object, const char* key);
std::optional<uint64_t> number_in(const Json& object, const char* key);
std::string text_in(const Json& object, const char* key);

}  // namespace terrace
