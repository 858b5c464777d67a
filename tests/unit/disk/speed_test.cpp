#include "tiering/disk/speed.h"

#include "tests/catch.h"
#include "tiering/base/random.h"
#include "tiering/base/units.h"

namespace terrace {
namespace {

TEST_CASE("a disk's seek cost and the rates of its zones are learned from its reads") {
  constexpr double kSeek = 0.004;
  constexpr uint64_t kLong = 4 * kMiB;
  DiskSpeed speed;
  speed.assume(true);
  speed.locate(1, 0.01);
  speed.locate(2, 1);
  double slowdown = 1;
  const auto true_time = [&](uint64_t bytes, uint64_t file) {
    return kSeek + slowdown * static_cast<double>(bytes) / (file == 1 ? 200e6 : 100e6);
  };
  const auto error_for = [&](uint64_t file) {
    return std::abs(speed.seconds_for(kLong, file) / true_time(kLong, file) - 1);
  };
  Random random(1);
  for (int read = 0; read < 1000; ++read) {
    const uint64_t bytes = random.below(4) == 0 ? 4 * kKiB : kLong;
    const uint64_t file = 1 + random.below(2);
    speed.observe(bytes, true_time(bytes, file), file);
  }
  CHECK(std::abs(speed.seek_seconds() / kSeek - 1) < 0.02);
  CHECK(error_for(1) < 0.05);
  CHECK(error_for(2) < 0.05);
  CHECK(speed.seconds_for(kLong, 3) > speed.seconds_for(kLong, 1));
  CHECK(speed.seconds_for(kLong, 3) < speed.seconds_for(kLong, 2));

  SECTION("a long stay in one zone does not change the others") {
    for (int read = 0; read < 1000; ++read) speed.observe(kLong, true_time(kLong, 1), 1);
    CHECK(error_for(2) < 0.05);
  }
  SECTION("a disk that turns slow does so in every zone") {
    slowdown = 4;
    for (int read = 0; read < 50; ++read) speed.observe(kLong, true_time(kLong, 1), 1);
    CHECK(error_for(1) < 0.05);
    CHECK(error_for(2) < 0.3);
  }
}

}  // namespace
}  // namespace terrace
