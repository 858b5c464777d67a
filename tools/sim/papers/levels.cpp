// Brinkmann, Salzwedel and Scheideler, sections 3 and 4: how many levels unequal disks make.
//
// The paper ends a level where the blocks run out, so many disks can leave it together. Terrace ends
// one at the next capacity, so the paper's ways are here as yardsticks.
#include "tiering/placement/levels.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <vector>

#include "tiering/base/units.h"
#include "tools/sim/papers/study.h"

namespace terrace::sim {
namespace {

// In blocks of 8 MiB, ascending.
using Capacities = std::vector<uint64_t>;

constexpr size_t kDisks = 1000;
constexpr double kWaste = kDefaultSlackness / 1000.0;
constexpr double kBlocksPerTerabyte = 1e12 / (8 * kMiB);

double total_of(const Capacities& disks) { return std::accumulate(disks.begin(), disks.end(), 0.0); }

// Each level offers an equal share of the remaining blocks to every disk that still takes part.
size_t levels_by_overflow(const Capacities& disks, double waste) {
  size_t levels = 0;
  double height = 0;
  for (double left = total_of(disks) * (1 - waste); left >= 1; ++levels) {
    std::vector<double> rooms;
    for (const uint64_t disk : disks) {
      const double room = static_cast<double>(disk) - height;
      if (room > 0 && room >= waste / (1 - waste) * height) rooms.push_back(room);
    }
    if (rooms.empty()) break;
    const double share = left / static_cast<double>(rooms.size());
    for (const double room : rooms) left -= std::min(room, share);
    height += share;
  }
  return levels;
}

// The fewest groups, each cut down to its smallest disk, that keep all but `waste` of the total.
size_t fewest_groups(const Capacities& disks, double waste) {
  // kept[i] is the most that so many groups keep of the disks from i on.
  std::vector<uint64_t> kept(disks.size() + 1);
  size_t groups = 0;
  for (; static_cast<double>(std::ranges::max(kept)) < (1 - waste) * total_of(disks); ++groups) {
    for (size_t first = 0; first < disks.size(); ++first) {
      for (size_t end = first + 1; end <= disks.size(); ++end) {
        kept[first] = std::max(kept[first], disks[first] * (end - first) + kept[end]);
      }
    }
  }
  return groups;
}

double theorem_6(const Capacities& disks) {
  const double q = std::log(total_of(disks)) / std::log(kDisks);
  return 3 * (q + 1) / std::log2(q + 1) * std::log2(kDisks);
}

double theorem_10() { return std::log(kDisks) / std::log(1 + kWaste / (1 - kWaste)) + 1; }

double theorem_13(const Capacities& disks) {
  const double area = total_of(disks) / kDisks / static_cast<double>(disks.back());
  return 2 * std::pow(std::log2(1 / area), 2) / kWaste;
}

template <typename Terabytes>
Capacities draw_disks(Terabytes terabytes) {
  Capacities disks(kDisks);
  for (uint64_t& disk : disks) disk = static_cast<uint64_t>(terabytes() * kBlocksPerTerabyte);
  std::ranges::sort(disks);
  return disks;
}

}  // namespace

void study_levels(Study& study) {
  constexpr std::array<double, 12> kSold = {1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20};
  const Capacities any = draw_disks([&] { return 1 + 19 * study.fraction(); });
  const Capacities sold = draw_disks(
      [&] { return kSold.at(study.random().below(kSold.size())) * (1 - study.fraction() / 1000); });
  const auto bound = [](double levels) { return fmt::format("<= {:.0f}", std::floor(levels)); };
  const auto judge = [&](const char* claim, double most, size_t levels) {
    study.judge(claim, bound(most), std::to_string(levels), static_cast<double>(levels) <= most);
  };
  const auto depart = [&](const char* claim, double most, size_t levels) {
    study.depart(claim, bound(most), std::to_string(levels));
  };
  judge("Theorem 6: the paper's levels, any sizes, no slackness", theorem_6(any), levels_by_overflow(any, 0));
  judge("Theorem 10: the same, 1% local slackness", theorem_10(), levels_by_overflow(any, kWaste));
  judge("Theorem 13: the same, 1% global slackness", theorem_13(any), fewest_groups(any, kWaste));
  judge("Theorems 6, 10, 13: Terrace's levels, sizes as sold, 1%",
        std::min({theorem_6(sold), theorem_10(), theorem_13(sold)}), cut_levels(sold).size());
  judge("Theorem 10: Terrace's levels, any sizes, 1%", theorem_10(), cut_levels(any).size());
  depart("Theorem 13: the same", theorem_13(any), cut_levels(any).size());
  depart("Theorem 6: the same, no slackness", theorem_6(any), cut_levels(any, 0).size());

  Chart chart{"Levels for 1000 disks",
              "slackness",
              {},
              {{"Terrace, any sizes"}, {"sizes as sold"}, {"the paper's levels"}}};
  for (const uint32_t slackness : {0, 2, 5, 10, 20, 50, 100}) {
    chart.ticks.push_back(fmt::format("{:g}%", slackness / 10.0));
    chart.series[0].values.push_back(static_cast<double>(cut_levels(any, slackness).size()));
    chart.series[1].values.push_back(static_cast<double>(cut_levels(sold, slackness).size()));
    chart.series[2].values.push_back(static_cast<double>(levels_by_overflow(any, slackness / 1000.0)));
  }
  study.plot(chart);
}

}  // namespace terrace::sim
