#include "fs/control/request.h"

#include "codec/bytes.h"
#include "tests/fuzz/fuzz.h"
#include "tiering/base/error.h"
#include "tiering/base/text.h"

namespace terrace::fuzz {
namespace {

void parse(std::string_view bytes) {
  try {
    const ControlRequest request = parse_request(bytes);
    require(parse_request(encode_request(request)) == request, "a request changed when written again");
    for (const auto& argument : request.arguments) request.number(argument.first);
  } catch (const Error& error) {
    require(error.code() == EINVAL || error.code() == EPROTO, "a request gave an unexpected error");
  }
  const std::string shown = printable(bytes);
  require(printable(shown) == shown && shown.find('\x1b') == std::string::npos, "text is not safe to show");
}

}  // namespace
}  // namespace terrace::fuzz

int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const std::string input(terrace::text_of({data, size}));
  terrace::fuzz::parse(input);
  terrace::fuzz::parse(terrace::encode_request({"status"}) + input + '\0');
  return 0;
}
