#include "tiering/base/spinner.h"

#include "tests/catch.h"

namespace terrace {
namespace {

TEST_CASE("a spinner all but stops while it spins in vain, and starts again when it pays") {
  Spinner spinner(std::chrono::microseconds(0));
  const auto tries_in_1000 = [&](bool ready) {
    int tries = 0;
    for (int wait = 0; wait < 1000; ++wait) spinner.spin([&] { return ++tries, ready; });
    return tries;
  };
  CHECK(tries_in_1000(true) == 1000);
  CHECK(tries_in_1000(false) < 15);
  CHECK(tries_in_1000(true) > 700);
  CHECK(tries_in_1000(true) == 1000);
}

}  // namespace
}  // namespace terrace
