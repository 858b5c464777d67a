#include "tiering/placement/levels.h"

#include <algorithm>
#include <functional>
#include <numeric>
#include <vector>

#include "tests/catch.h"
#include "tiering/base/random.h"

namespace terrace {
namespace {

using Capacities = std::vector<uint64_t>;

TEST_CASE("domains are cut at each distinct capacity") {
  const Capacities disks{16, 4, 16, 8, 0, 4, 4};
  const auto levels = cut_levels(disks);
  REQUIRE(levels.size() == 3);
  CHECK(levels[0].slots == std::vector<uint32_t>{1, 2, 3, 4, 6, 7});
  CHECK(levels[1].slots == std::vector<uint32_t>{1, 3, 4});
  CHECK(levels[2].slots == std::vector<uint32_t>{1, 3});
  CHECK(levels[1].floor == 4);
  CHECK(levels[1].ceiling == 8);
  CHECK(levels[0].data_shards(1) == 5);
  CHECK(levels[2].data_shards(2) == 0);
  CHECK(usable_bytes(disks, 1) == 36);
  CHECK(cut_levels(Capacities{0, 0}).empty());
}

TEST_CASE("a sliver within the slackness makes no level") {
  CHECK(cut_levels(Capacities{4000, 4001, 4030}).size() == 1);
  CHECK(cut_levels(Capacities{4000, 4001, 4030}, 0).size() == 3);
  CHECK(cut_levels(Capacities{4000, 4001, 4050}).size() == 2);
}

TEST_CASE("slackness wastes at most its share of any domain") {
  Random random(1);
  Capacities disks(200);
  for (uint64_t& disk : disks) disk = 1'000'000 + random.below(1'000'000);
  Capacities used(disks.size());
  for (const Level& level : cut_levels(disks)) {
    for (const uint32_t slot : level.slots) used[slot - 1] += level.thickness();
  }
  for (size_t i = 0; i < disks.size(); ++i) {
    REQUIRE(used[i] <= disks[i]);
    REQUIRE(used[i] >= disks[i] - disks[i] / 100);
  }
}

TEST_CASE("usable space is the total minus the m largest domains") {
  Random random(2);
  for (int round = 0; round < 300; ++round) {
    const auto parity = static_cast<uint32_t>(random.below(4));
    Capacities disks(parity + 1 + random.below(10));
    for (uint64_t& disk : disks) disk = 1 + random.below(uint64_t{1} << 56);
    const uint64_t usable = usable_bytes(disks, parity);
    std::ranges::sort(disks, std::greater());
    REQUIRE(usable == std::accumulate(disks.begin() + parity, disks.end(), uint64_t{0}));
  }
}

TEST_CASE("stripes stop widening at the most data shards") {
  CHECK(usable_bytes(Capacities(24, 1200), 2) == 24000);
  CHECK(usable_bytes(Capacities(6, 1000), 1, 1) == 3000);
}

}  // namespace
}  // namespace terrace
