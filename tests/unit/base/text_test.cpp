#include "tiering/base/text.h"

#include <string>

#include "tests/catch.h"
#include "tiering/base/error.h"
#include "tiering/base/random.h"

namespace terrace {
namespace {

TEST_CASE("names in any language are shown as they are") {
  CHECK(printable("Füße 写真 🎞") == "Füße 写真 🎞");
}

TEST_CASE("bytes that a terminal would obey are escaped") {
  CHECK(printable("a\nb\x1b[2J") == "a\\x0ab\\x1b[2J");
  CHECK(printable(std::string(1, '\0')) == "\\x00");
  CHECK(printable("\xc2\x9b") == "\\xc2\\x9b");
  CHECK(printable(std::string{'\xe2', '\x80', '\xae'}) == "\\xe2\\x80\\xae");
  CHECK(quote("caf\xe9") == "'caf\\xe9'");
}

TEST_CASE("overlong, cut, surrogate and too large sequences are no UTF-8") {
  for (const char* bytes : {"", "\x80", "\xc0\xaf", "\xe2\x82", "\xed\xa0\x80", "\xf4\x90\x80\x80", "\xff"}) {
    CHECK(utf8_length(bytes) == 0);
  }
  CHECK(utf8_length("€x") == 3);
  CHECK(utf8_length("\xf4\x8f\xbf\xbf") == 4);
}

TEST_CASE("making text printable twice changes nothing more") {
  Random random(1);
  for (int round = 0; round < 500; ++round) {
    std::string bytes(12, ' ');
    for (char& byte : bytes) byte = static_cast<char>(random.next());
    REQUIRE(printable(printable(bytes)) == printable(bytes));
  }
}

TEST_CASE("a suggested command keeps a name as one word") {
  CHECK(shell_word("/mnt/disk-1") == "/mnt/disk-1");
  CHECK(shell_word("") == "''");
  CHECK(shell_word("my $disk") == "'my $disk'");
  CHECK(shell_word("it's") == "$'it\\'s'");
  CHECK(shell_word("a\\\n") == "$'a\\\\\\x0a'");
}

TEST_CASE("an error from errno names the action, the subject and the reason") {
  errno = ENOENT;
  CHECK_THROWS_WITH(fail_errno("open", "a\nb"), "cannot open 'a\\x0ab': No such file or directory");
}

}  // namespace
}  // namespace terrace
