#include "tiering/base/units.h"

#include <chrono>

#include "tests/catch.h"
#include "tiering/base/error.h"

namespace terrace {
namespace {

TEST_CASE("sizes are read as people type them") {
  CHECK(parse_size("0") == 0);
  CHECK(parse_size("4096") == 4096);
  CHECK(parse_size("512 B") == 512);
  CHECK(parse_size("500M") == 500 * kMiB);
  CHECK(parse_size("500Mi") == 500 * kMiB);
  CHECK(parse_size(".5g") == 512 * kMiB);
  CHECK(parse_size("1.5TiB") == 1536 * kGiB);
  CHECK(parse_size("4TB") == 4'000'000'000'000);
  CHECK(parse_size(" 4 tb\r\n") == 4'000'000'000'000);
  CHECK(parse_size("3.84TB") == 3'840'000'000'000);
  CHECK(parse_size("7E") == 7ULL << 60);
}

TEST_CASE("a size that could mean two things, or nothing, is refused") {
  for (const char* text : {"", "T", "-1G", "1,5T", "1.2.3", "4 TB disks", "4X", "1e3", "nan", "8E", "1G1M"}) {
    CAPTURE(text);
    CHECK_THROWS_AS(parse_size(text), Error);
  }
  CHECK_THROWS_WITH(parse_size("4X"),
                    "cannot read the size '4X': write a number and a unit, such as 500M, 1.5TiB or 4TB");
}

TEST_CASE("times are read as people type them") {
  using namespace std::chrono_literals;
  CHECK(parse_duration("0") == 0s);
  CHECK(parse_duration("45") == 45s);
  CHECK(parse_duration("90s") == 90s);
  CHECK(parse_duration("250ms") == 250ms);
  CHECK(parse_duration("10m") == 10min);
  CHECK(parse_duration("10 Min") == 10min);
  CHECK(parse_duration("1.5H") == 90min);
  CHECK(parse_duration("1h 30m") == 90min);
  CHECK(parse_duration("7 days") == 168h);
  CHECK(parse_duration("2w") == 336h);
}

TEST_CASE("a time that could mean two things, or nothing, is refused") {
  for (const char* text : {"", "h", "-5s", "1h30", "1 30m", "1 month", "1:30", "1,5h", "99999999d"}) {
    CAPTURE(text);
    CHECK_THROWS_AS(parse_duration(text), Error);
  }
}

TEST_CASE("sizes are shown with three figures") {
  CHECK(format_size(999) == "999 B");
  CHECK(format_size(1024) == "1.00 KiB");
  CHECK(format_size(10 * kMiB - 1) == "10.0 MiB");
  CHECK(format_size(100 * kMiB - 1) == "100 MiB");
  CHECK(format_size(1000 * kMiB) == "0.98 GiB");
  CHECK(format_size(UINT64_MAX) == "16.0 EiB");
}

TEST_CASE("times are shown in a form that reads back") {
  for (const char* text : {"0s", "250ms", "45s", "1m30s", "1h", "1h30m", "7d", "2d12h"}) {
    CHECK(format_duration(parse_duration(text)) == text);
  }
  CHECK(format_duration(parse_duration("1d 2h 3m")) == "1d2h");
}

}  // namespace
}  // namespace terrace
