#include "tiering/base/error.h"

#include <system_error>

#include "tiering/base/text.h"

namespace terrace {

void fail_errno(std::string_view action, std::string_view subject) {
  const int code = errno;
  fail(code, "cannot {} {}: {}", action, quote(subject), errno_text(code));
}

std::string errno_text(int code) { return std::generic_category().message(code); }

}  // namespace terrace
