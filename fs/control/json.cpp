#include "fs/control/json.h"

#include <algorithm>

#include "tiering/base/text.h"

namespace terrace {
namespace {

void make_utf8(Json& value) {
  if (value.is_structured()) {
    for (Json& part : value) make_utf8(part);
  }
  if (!value.is_string()) return;
  std::string valid;
  for (std::string_view rest = value.get_ref<const std::string&>(); !rest.empty();) {
    const size_t length = utf8_length(rest);
    valid += length != 0 ? std::string(rest.substr(0, length)) : printable(rest.substr(0, 1));
    rest.remove_prefix(std::max<size_t>(length, 1));
  }
  value = valid;
}

}  // namespace

std::string json_text(Json value) {
  make_utf8(value);
  return value.dump(2, ' ', true);
}

Json parse_untrusted(std::string_view text) {
  constexpr int kDeepest = 16;
  const Json value = Json::parse(
      text, [](int depth, Json::parse_event_t, const Json&) { return depth <= kDeepest; }, false);
  return value.is_discarded() ? Json() : value;
}

const Json& part_of(const Json& object, const char* key) {
  static const Json kNull;
  return object.contains(key) ? object.at(key) : kNull;
}

std::optional<uint64_t> number_in(const Json& object, const char* key) {
  const Json& value = part_of(object, key);
  return value.is_number_unsigned() ? std::optional(value.get<uint64_t>()) : std::nullopt;
}

std::string text_in(const Json& object, const char* key) {
  const Json& value = part_of(object, key);
  return value.is_string() ? value.get<std::string>() : "";
}

}  // namespace terrace
