#include "tools/sim/replay/replay.h"

#include <string>
#include <vector>

#include "tests/catch.h"
#include "tiering/base/random.h"

namespace terrace::sim {
namespace {

Access reading(uint32_t object, double fetch_cost = 1) { return {object, {1, 1, false, fetch_cost, 10}}; }
Access writing(uint32_t object) { return {object, {1, 1, true, 1, 10}}; }

TEST_CASE("LRU destages its oldest object, and demotes it only if that is not enough") {
  HotTier tier(3, make_lru());
  for (const Access& access : {writing(0), reading(1), reading(2)}) tier.access(access);
  CHECK(tier.residence(0) == Residence::kClean);
  tier.access(reading(3));
  CHECK(tier.residence(0) == Residence::kCold);
  tier.access(reading(1));
  tier.access(reading(4));
  CHECK(tier.residence(1) == Residence::kClean);
  CHECK(tier.residence(2) == Residence::kCold);
  CHECK(tier.hits() == 1);
  CHECK(tier.cost() == 5 + 10);
}

TEST_CASE("M-Landlord keeps what is dear to fetch") {
  HotTier tier(2, make_landlord());
  tier.access(reading(0, 100));
  for (uint32_t object = 1; object < 50; ++object) tier.access(reading(object));
  CHECK(tier.residence(0) == Residence::kClean);
}

TEST_CASE("an object too large for the tier is served in place") {
  HotTier tier(1, make_landlord());
  for (const Access& access : {reading(0), writing(1), writing(1)}) tier.access(access);
  CHECK(tier.residence(0) == Residence::kClean);
  CHECK(tier.hits() == 0);
  CHECK(tier.cost() == 1 + 2 * 11);
}

TEST_CASE("a request touches every object that it reaches into") {
  Replay replay({.sizes = {kMiB}, .object_bytes = 1000, .redundancy = 2, .costs = {1, 1000, 1}});
  replay.add({TraceRequest::Target::kDevice, "d", false, 999, 2});
  replay.add({TraceRequest::Target::kDevice, "d", true, 1000, 2000});
  replay.add({TraceRequest::Target::kFile, "small", false, 0, 500});
  const ReplayResult result = replay.finish();
  CHECK(result.objects == 4);
  CHECK(result.footprint == 1000 + 2 * 3000 + 500);
  CHECK(result.rows.at(0).landlord.hit_rate == 0.2);
  // Two fetches and two destages of whole objects, and the small file. An overwrite fetches nothing.
  CHECK(result.rows.at(0).landlord.cost_seconds == 2 * 2 + 2 * 4 + 1.5);
}

TEST_CASE("sizes found on the way give the same results as sizes named at the start") {
  const auto play = [](const std::vector<uint64_t>& sizes) {
    Replay replay({.sizes = sizes});
    Random random(1);
    for (int i = 0; i < 5000; ++i) {
      const uint64_t object = random.below(1 + random.below(300));
      replay.add(
          {.name = std::to_string(object), .write = random.below(3) == 0, .length = random.below(kMiB)});
    }
    return replay.finish();
  };
  const ReplayResult found = play({});
  REQUIRE(found.rows.size() == 8);
  CHECK(found.rows[6].size < found.footprint);
  CHECK(found.rows[7].size >= found.footprint);
  std::vector<uint64_t> sizes(8);
  for (size_t i = 0; i < sizes.size(); ++i) sizes[i] = found.rows[i].size;
  CHECK(format_replay(found) == format_replay(play(sizes)));
}

TEST_CASE("a plot keeps its labels as text") {
  const std::vector<Chart> charts{{"a < b & c", "", {"1"}, {{"zero", {0}}}}};
  const std::string svg = draw_charts(charts);
  CHECK(svg.find("a &#60; b &#38; c") != std::string::npos);
  CHECK(svg.find("nan") == std::string::npos);
}

}  // namespace
}  // namespace terrace::sim
