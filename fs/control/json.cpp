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

}  // namespace terrace
