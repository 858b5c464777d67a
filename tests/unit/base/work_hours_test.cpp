#include "tiering/base/work_hours.h"

#include <ctime>

#include "tests/catch.h"
#include "tiering/base/error.h"

namespace terrace {
namespace {

Duration local_time(int hour, int minute) {
  std::tm time{.tm_min = minute, .tm_hour = hour, .tm_mday = 15, .tm_year = 126, .tm_isdst = -1};
  return std::chrono::seconds(std::mktime(&time));
}

TEST_CASE("work hours are in local time, and may cross midnight") {
  const WorkHours night = WorkHours::unpack(WorkHours::parse("22:30-6:00").packed());
  CHECK(night.text() == "22:30-06:00");
  CHECK(night.include(local_time(22, 30)));
  CHECK(night.include(local_time(5, 59)));
  CHECK_FALSE(night.include(local_time(6, 0)));
  CHECK_FALSE(night.include(local_time(22, 29)));
  CHECK(WorkHours::parse("20:00-24:00").include(local_time(23, 59)));
  CHECK_FALSE(WorkHours::parse("20:00-24:00").include(local_time(0, 0)));
  CHECK(WorkHours::parse("00:00-24:00").text() == "always");
}

TEST_CASE("work hours that make no sense are refused") {
  for (const char* text :
       {"", "2-6", "02:00", "02:00-", "02:00-02:00", "25:00-06:00", "02:60-06:00", "2:0-6:0", "02:00-06:00pm",
        "-1:00-2:00", "02:-1-06:00", "4294967295:00-01:00", "never"}) {
    CAPTURE(text);
    CHECK_THROWS_AS(WorkHours::parse(text), Error);
  }
}

}  // namespace
}  // namespace terrace
