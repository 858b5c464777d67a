#include "tiering/schedule/schedule.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <set>
#include <vector>

#include "tests/catch.h"
#include "tiering/base/error.h"
#include "tiering/base/random.h"
#include "tiering/placement/assimilation.h"
#include "tiering/schedule/split.h"

namespace terrace {
namespace {

using Requests = std::vector<ReadRequest>;
using Seconds = std::vector<double>;

constexpr auto kMethods = {schedule_in_order, schedule_reselected, schedule_max_flow, schedule_batch};

// Reads take 1 second, and up to `spread` more.
Requests random_requests(Random& random, size_t count, uint32_t disks, uint32_t max_width, double spread) {
  Requests requests(count);
  for (ReadRequest& request : requests) {
    const auto width = static_cast<uint32_t>(1 + random.below(max_width));
    for (const uint32_t slot : choose_slots(random.next(), disks, width)) {
      request.options.push_back({slot - 1, 1 + spread * static_cast<double>(random.below(100)) / 100});
    }
    request.needed = static_cast<uint32_t>(1 + random.below(request.options.size()));
  }
  return requests;
}

Seconds random_busy(Random& random, uint32_t disks) {
  Seconds busy(disks);
  for (double& seconds : busy) seconds = static_cast<double>(random.below(30)) / 10;
  return busy;
}

double best_possible(const Seconds& load, std::span<const ReadRequest> requests) {
  if (requests.empty()) return 0;
  const std::vector<ReadOption>& options = requests.front().options;
  double best = INFINITY;
  for (uint32_t set = 0; set < 1U << options.size(); ++set) {
    if (std::popcount(set) != static_cast<int>(requests.front().needed)) continue;
    Seconds after = load;
    double finish = 0;
    for (uint32_t i = 0; i < options.size(); ++i) {
      if (((set >> i) & 1) != 0) finish = std::max(finish, after[options[i].disk] += options[i].seconds);
    }
    best = std::min(best, std::max(finish, best_possible(after, requests.subspan(1))));
  }
  return best;
}

bool is_complete(const Requests& requests, const Schedule& schedule) {
  return std::ranges::equal(requests, schedule, [](const ReadRequest& request, const auto& indexes) {
    const std::set<uint32_t> different(indexes.begin(), indexes.end());
    return indexes.size() == request.needed && different.size() == request.needed &&
           *different.rbegin() < request.options.size();
  });
}

TEST_CASE("a single request takes the earliest finish") {
  const Requests request{{{{0, 1}, {1, 5}, {2, 2}, {3, 1}}, 2}};
  CHECK(schedule_in_order(Seconds{9, 0, 1, 0}, request) == Schedule{{3, 2}});
  CHECK(schedule_batch(Seconds{9, 0, 1, 0}, request) == Schedule{{2, 3}});
  CHECK(finish_time(Seconds{9, 0, 1, 0}, request, {{2, 3}}) == 3);
}

TEST_CASE("reselection undoes a choice that a later request spoils") {
  const Requests requests{{{{0, 1}, {1, 1}}}, {{{0, 1}}}};
  CHECK(schedule_in_order(Seconds(2), requests) == Schedule{{0}, {0}});
  CHECK(schedule_reselected(Seconds(2), requests) == Schedule{{1}, {0}});
}

TEST_CASE("every method reads enough, and none ends later than LS") {
  Random random(1);
  for (int round = 0; round < 300; ++round) {
    const auto disks = static_cast<uint32_t>(1 + random.below(24));
    const Requests requests = random_requests(random, random.below(65), disks, 13, round % 3);
    const Seconds busy = random_busy(random, disks);
    const double in_order = finish_time(busy, requests, schedule_in_order(busy, requests));
    for (const auto method : kMethods) {
      const Schedule schedule = method(busy, requests);
      REQUIRE(is_complete(requests, schedule));
      REQUIRE(finish_time(busy, requests, schedule) <= in_order + 1e-6);
    }
  }
}

TEST_CASE("where reads take equal times, no schedule beats max-flow") {
  Random random(2);
  int beyond_reselection = 0;
  for (int round = 0; round < 1000; ++round) {
    const Requests requests = random_requests(random, 8, 6, 4, 0);
    const Seconds busy = round % 2 == 0 ? Seconds(6) : random_busy(random, 6);
    const double best = best_possible(busy, requests);
    REQUIRE(finish_time(busy, requests, schedule_max_flow(busy, requests)) < best + 1e-6);
    REQUIRE(finish_time(busy, requests, schedule_batch(busy, requests)) < best + 1e-6);
    if (finish_time(busy, requests, schedule_reselected(busy, requests)) > best + 1e-6) ++beyond_reselection;
  }
  CHECK(beyond_reselection > 0);
}

TEST_CASE("prices send each read to where it is quick") {
  Requests requests(10, {{{0, 1}, {1, 1.5}}});
  requests.resize(20, {{{0, 1.5}, {1, 1}}});
  CHECK(finish_time(Seconds(2), requests, schedule_in_order(Seconds(2), requests)) > 11);
  CHECK(finish_time(Seconds(2), requests, schedule_batch(Seconds(2), requests)) == 10);
}

TEST_CASE("a batch keeps to the data shards when parity gains nothing") {
  // LS would use disk 2 for the second request, but disk 3 ends last either way.
  const Requests requests{{{{0, 1}, {1, 1}, {2, 1}}, 2}, {{{0, 1}, {1, 1}, {2, 0.5}}, 2}, {{{3, 2}}}};
  CHECK(schedule_batch(Seconds(4), requests) == Schedule{{0, 1}, {0, 1}, {0}});
}

TEST_CASE("only the stripes that touch a busy disk are decoded") {
  const ReadRequest clear{{{0, 1}, {1, 1}, {2, 1}}, 2};
  const Requests requests{clear, clear, {{{3, 1}, {4, 3}, {5, 3}}, 2}};
  CHECK(schedule_batch(Seconds{0, 0, 0, 50, 0, 0}, requests) == Schedule{{0, 1}, {0, 1}, {1, 2}});
}

TEST_CASE("an empty batch is fine, and an impossible request is refused") {
  for (const auto method : kMethods) {
    CHECK(method({}, {}).empty());
    CHECK(method(Seconds(1), Requests{{{{0, 1}}, 0}}) == Schedule(1));
    CHECK_THROWS_AS(method(Seconds(2), Requests{{{{0, 1}}, 2}}), Error);
    CHECK_THROWS_AS(method(Seconds(2), Requests{{{{2, 1}}}}), Error);
  }
}

TEST_CASE("a split block ends on both disks together, and pays a second seek") {
  const Requests request{{{{0, 5}, {1, 5}}}};
  const SplitSchedule split = split_blocks(Seconds{0, 2}, request, {{0}}, 1);
  REQUIRE(split.splits.size() == 1);
  CHECK(split.splits[0].option == 1);
  CHECK(split.splits[0].share == 0.25);
  CHECK(split.finish == 4);
  CHECK(split_blocks(Seconds{0, 4}, request, {{0}}, 1).splits.empty());
}

TEST_CASE("splitting never delays a batch, and leaves coded reads whole") {
  Random random(3);
  for (int round = 0; round < 200; ++round) {
    const Requests requests = random_requests(random, 20, 6, 3, 1);
    const Seconds busy = random_busy(random, 6);
    const Schedule schedule = schedule_batch(busy, requests);
    const SplitSchedule split = split_blocks(busy, requests, schedule, 0.3);
    REQUIRE(split.finish <= finish_time(busy, requests, schedule) + 1e-6);
    for (const Split& each : split.splits) REQUIRE(requests[each.request].needed == 1);
  }
}

}  // namespace
}  // namespace terrace
