#include "tiering/placement/layout.h"

#include <algorithm>
#include <set>
#include <vector>

#include "tests/catch.h"
#include "tiering/base/random.h"

namespace terrace {
namespace {

using DiskSet = std::set<uint64_t>;

// Empty disks with ids from 1, each in its own slot unless `slots` says otherwise.
std::vector<Site> sites_of(const std::vector<uint64_t>& capacities, const std::vector<uint32_t>& slots = {}) {
  std::vector<Site> sites;
  sites.reserve(capacities.size());
  for (uint32_t i = 0; i < capacities.size(); ++i) {
    sites.push_back({DiskId{i + 1}, slots.empty() ? i + 1 : slots[i], capacities[i], capacities[i]});
  }
  return sites;
}

DiskSet disks_of(const Layout& layout, uint64_t key, uint32_t width) {
  DiskSet disks;
  for (const Site& site : layout.choose(key, layout.levels().front(), width, 1))
    disks.insert(number(site.disk));
  return disks;
}

// Writes stripes with shards of one byte, each as wide as its level, and counts the data.
uint64_t fill(std::vector<Site>& sites, uint32_t parity, uint64_t stop_at = UINT64_MAX) {
  Random random(7);
  uint64_t stored = 0;
  for (uint64_t key = 1; stored < stop_at; ++key) {
    const Layout layout(sites, sites.back().slot);
    const Level& level = layout.level_at(layout.draw_altitude(parity, random.next()), parity + 1);
    const auto chosen = layout.choose(key, level, level.data_shards(parity) + parity, 1);
    if (chosen.size() <= parity) break;
    for (const Site& site : chosen) --sites[number(site.disk) - 1].room;
    stored += chosen.size() - parity;
  }
  return stored;
}

TEST_CASE("filling a pool stripe by stripe reaches its usable space") {
  const std::vector<std::vector<uint64_t>> pools = {{1600, 1600, 800, 400, 400, 400},
                                                    {100, 200, 300, 400, 500, 600, 700},
                                                    {2000, 300, 300, 300},
                                                    {500, 500, 500, 500}};
  for (const auto& pool : pools) {
    for (uint32_t parity = 0; parity <= 3; ++parity) {
      CAPTURE(pool, parity);
      auto sites = sites_of(pool);
      CHECK(fill(sites, parity) == usable_bytes(pool, parity));
    }
  }
}

TEST_CASE("a pool wider than its stripes fills to within 1% of its usable space") {
  const std::vector<uint64_t> pool(16, 1000);
  auto sites = sites_of(pool);
  CHECK(fill(sites, 2) >= usable_bytes(pool, 2) * 99 / 100);
}

TEST_CASE("all levels fill together") {
  auto sites = sites_of({8000, 8000, 4000, 2000, 2000, 2000});
  fill(sites, 1, 9000);
  for (const Site& site : sites) {
    CHECK(site.room * 100 / site.capacity >= 47);
    CHECK(site.room * 100 / site.capacity < 53);
  }
}

TEST_CASE("hosts of 4+4+4, 12 and 12 TB give 24, and no host holds two shards") {
  auto sites = sites_of({400, 400, 400, 1200, 1200}, {1, 1, 1, 2, 3});
  const Layout layout(sites, 3);
  CHECK(layout.domains() == 3);
  CHECK(layout.usable_capacity(1) == 2400);
  for (uint64_t key = 0; key < 100; ++key) {
    const DiskSet disks = disks_of(layout, key, 5);
    REQUIRE(disks.size() == 3);
    REQUIRE(disks.count(4) + disks.count(5) == 2);
  }
  CHECK(fill(sites, 1) == 2400);
}

TEST_CASE("a domain's members are picked in proportion to their room") {
  const Layout layout(sites_of({1000, 3000}, {1, 1}), 1);
  size_t small = 0;
  for (uint64_t key = 0; key < 10000; ++key) small += disks_of(layout, key, 1).count(1);
  CHECK(small > 2350);
  CHECK(small < 2650);
}

TEST_CASE("removing a disk moves only its shards, and the next disk takes just those") {
  auto sites = sites_of(std::vector<uint64_t>(8, 100));
  const Layout whole(sites, 8);
  sites.erase(sites.begin() + 2);
  const Layout without(sites, 8);
  sites.push_back({DiskId{9}, 3, 100, 100});
  const Layout reused(sites, 8);
  for (uint64_t key = 0; key < 1000; ++key) {
    DiskSet before = disks_of(whole, key, 4);
    const bool affected = before.erase(3) != 0;
    const DiskSet after = disks_of(without, key, 4);
    REQUIRE(after.size() == 4);
    REQUIRE(std::ranges::includes(after, before));
    if (affected) before.insert(9);
    REQUIRE(disks_of(reused, key, 4) == before);
  }
}

TEST_CASE("full and taken domains are passed over, and those outside the level come last") {
  auto sites = sites_of({100, 200, 200, 200, 200});
  sites[1].room = 9;
  const Layout layout(sites, 5);
  const std::vector<uint32_t> taken{3};
  for (uint64_t key = 0; key < 50; ++key) {
    const auto chosen = layout.choose(key, layout.levels()[1], 5, 10, taken);
    REQUIRE(chosen.size() == 3);
    REQUIRE(chosen[0].slot + chosen[1].slot == 4 + 5);
    REQUIRE(chosen[2].slot == 1);
  }
}

TEST_CASE("an altitude falls back to the nearest level that is wide enough") {
  const Layout layout(sites_of({400, 800, 1600, 1600}), 4);
  CHECK(layout.level_at(399, 2).floor == 0);
  CHECK(layout.level_at(400, 2).floor == 400);
  CHECK(layout.level_at(5000, 2).floor == 800);
  CHECK(layout.level_at(1000, 3).floor == 400);
  CHECK(layout.level_at(1000, 9).floor == 0);
  for (uint64_t random = 0; random < 2000; ++random) REQUIRE(layout.draw_altitude(2, random) < 800);
}

TEST_CASE("parity rotates over the disks") {
  std::vector<int> last(4);
  for (uint64_t key = 0; key < 4000; ++key) {
    auto sites = sites_of({1, 1, 1, 1});
    shuffle_sites(key, sites);
    ++last[sites.back().slot - 1];
  }
  CHECK(std::ranges::min(last) > 900);
}

}  // namespace
}  // namespace terrace
