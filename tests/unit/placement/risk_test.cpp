#include "tiering/placement/risk.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "tests/catch.h"
#include "tiering/base/error.h"
#include "tiering/base/random.h"

namespace terrace {
namespace {

std::vector<Level> terabyte_levels(std::vector<uint64_t> disks) {
  for (uint64_t& disk : disks) disk *= 1'000'000'000'000;
  return cut_levels(disks);
}

// Plays years of failures and rebuilds, and gives the share of them in which over `parity` were down.
double simulated_loss(const std::vector<double>& days_down, uint32_t parity, double rate, int years) {
  Random random(1);
  const auto lifetime = [&] { return -std::log(static_cast<double>(random.next() | 1) / 0x1p64) / rate; };
  int lost = 0;
  std::vector<std::pair<double, double>> outages;
  for (int year = 0; year < years; ++year) {
    outages.clear();
    for (const double days : days_down) {
      double time = lifetime();
      while (time < 1) {
        outages.emplace_back(time, time + days / 365.25);
        time = outages.back().second + lifetime();
      }
    }
    lost += std::ranges::any_of(outages, [&](const auto& last) {
      return std::ranges::count_if(outages, [&](const auto& other) {
               return other.first <= last.first && last.first < other.second;
             }) > parity;
    });
  }
  return static_cast<double>(lost) / years;
}

// Disks fail far more often here than real ones, so that each run sees over a thousand losses.
TEST_CASE("the chance of loss is within 10% of a Monte Carlo run") {
  struct Case {
    std::vector<uint64_t> terabytes;
    uint32_t parity;
    double rate;
    std::vector<double> days_down;
  };
  const std::vector<Case> cases = {{{4, 4, 4}, 0, 0.05, {5, 5, 5}},
                                   {{4, 4, 4, 4}, 1, 0.5, {5, 5, 5, 5}},
                                   {{20, 8, 8, 2, 2}, 1, 0.4, {9, 9, 9, 3, 3}},
                                   {{9, 9, 6, 6, 6, 6}, 2, 1.2, {7, 7, 7, 7, 7, 7}}};
  for (const Case& each : cases) {
    const FailureModel terabyte_a_day{each.rate, 1e12 / 86400, std::chrono::hours(24)};
    const double estimate =
        estimate_loss(terabyte_levels(each.terabytes), each.parity, terabyte_a_day).yearly_chance;
    const double simulated = simulated_loss(each.days_down, each.parity, each.rate, 40000);
    CAPTURE(each.terabytes, estimate, simulated);
    CHECK(std::abs(estimate / simulated - 1) < 0.1);
  }
}

TEST_CASE("for equal disks the chance of loss is the textbook's") {
  const FailureModel model{.yearly_failure_rate = 0.01, .rebuild_bytes_per_second = 1e8, .delay = {}};
  const auto levels = terabyte_levels(std::vector<uint64_t>(8, 10));
  const double outage = 0.01 * 1e5 / (365.25 * 86400);
  double expected = 8 * 0.01;
  for (uint32_t parity = 1; parity <= 3; ++parity) {
    expected *= (8 - parity) * outage / parity;
    const LossEstimate estimate = estimate_loss(levels, parity, model);
    CHECK(std::abs(estimate.yearly_chance / expected - 1) < 0.001);
    CHECK(estimate.longest_rebuild == std::chrono::seconds(100000));
  }
}

TEST_CASE("an estimate from impossible figures is refused") {
  const auto levels = terabyte_levels({4, 4});
  CHECK_THROWS_WITH(estimate_loss(levels, 2), "redundancy 2 needs at least 3 disks");
  CHECK_THROWS_AS(estimate_loss(levels, 1, {.yearly_failure_rate = -1}), Error);
  CHECK_THROWS_AS(estimate_loss(levels, 1, {.yearly_failure_rate = NAN}), Error);
  CHECK_THROWS_AS(estimate_loss(levels, 1, {.rebuild_bytes_per_second = 0}), Error);
  CHECK_THROWS_AS(estimate_loss(levels, 1, {.rebuild_bytes_per_second = 100}), Error);
  CHECK_THROWS_AS(estimate_loss(levels, 1, {.delay = Duration(-1)}), Error);
}

}  // namespace
}  // namespace terrace
