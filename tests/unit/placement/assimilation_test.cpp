#include "tiering/placement/assimilation.h"

#include <algorithm>
#include <map>
#include <numeric>
#include <vector>

#include "tests/catch.h"

namespace terrace {
namespace {

using Slots = std::vector<uint32_t>;

Slots ranking_of(uint64_t key, uint32_t slots) {
  Slots order;
  Ranking ranking(key, slots);
  while (const uint32_t slot = ranking.next()) order.push_back(slot);
  return order;
}

TEST_CASE("placement never changes") {
  Slots cuts;
  for (const uint32_t slots : {1, 2, 10, 1000, 1000000}) {
    for (const uint64_t hash : {uint64_t{0}, uint64_t{12345}, UINT64_MAX}) cuts.push_back(cut(hash, slots));
  }
  CHECK(cuts == Slots{1, 1, 1, 1, 2, 1, 1, 9, 3, 578, 508, 264, 234851, 261394, 92851});
  CHECK(choose_slots(1, 12, 5) == Slots{11, 8, 7, 6, 5});
  CHECK(choose_slots(2, 1000, 13) == Slots{978, 974, 831, 820, 807, 759, 668, 396, 369, 362, 342, 217, 138});
  CHECK(ranking_of(3, 8) == Slots{4, 7, 6, 8, 1, 3, 2, 5});
}

TEST_CASE("every set of slots is equally likely") {
  constexpr int kEach = 1000;
  std::map<Slots, int> counts;
  for (uint64_t key = 0; key < 35 * kEach; ++key) ++counts[choose_slots(key, 7, 3)];
  REQUIRE(counts.size() == 35);
  double chi_squared = 0;
  for (const auto& [slots, count] : counts) chi_squared += (count - kEach) * (count - kEach) / double{kEach};
  CHECK(chi_squared < 65.2);  // the 99.9% point for 34 degrees of freedom
}

TEST_CASE("a wider set contains the narrower one, so the ranking holds every slot once") {
  Slots all(17);
  std::iota(all.begin(), all.end(), 1);
  for (uint64_t key = 0; key < 100; ++key) {
    const Slots order = ranking_of(key, 17);
    REQUIRE(std::ranges::is_permutation(order, all));
    for (uint32_t width = 1; width <= 17; ++width) {
      const Slots first(order.begin(), order.begin() + width);
      REQUIRE(std::ranges::is_permutation(first, choose_slots(key, 17, width)));
    }
  }
  CHECK(choose_slots(1, 3, 5) == Slots{3, 2, 1});
  CHECK(ranking_of(1, 0).empty());
}

TEST_CASE("a new slot takes its share, and nothing else moves") {
  constexpr uint32_t kStripes = 10000;
  for (const uint32_t slots : {5, 9, 24}) {
    double moved = 0;
    int strays = 0;
    for (uint64_t key = 0; key < kStripes; ++key) {
      const Slots before = choose_slots(key, slots, 5);
      for (const uint32_t slot : choose_slots(key, slots + 1, 5)) {
        if (std::ranges::count(before, slot) != 0) continue;
        ++moved;
        if (slot != slots + 1) ++strays;
      }
    }
    CHECK(strays == 0);
    CHECK(moved / (kStripes * 5.0 / (slots + 1)) > 0.95);
    CHECK(moved / (kStripes * 5.0 / (slots + 1)) < 1.05);
  }
}

}  // namespace
}  // namespace terrace
