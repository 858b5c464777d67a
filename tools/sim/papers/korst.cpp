// Korst: n blocks, each on two of m disks, and the most that any disk must read.
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <string_view>
#include <vector>

#include "tools/sim/papers/study.h"

namespace terrace::sim {
namespace {

struct Selection {
  std::string_view name;
  Schedule (*method)(std::span<const double>, std::span<const ReadRequest>);
  int margin;
  double reported;  // batches of 36 million that exceeded ceil(n / m) + margin
};

constexpr std::array<Selection, 3> kSelections = {{{"LS", schedule_in_order, 3, 2},
                                                   {"LR", schedule_reselected, 1, 910},
                                                   {"MFS", schedule_max_flow, 1, 64}}};

double most_blocks(const Selection& selection, uint32_t disks, const std::vector<ReadRequest>& requests) {
  const std::vector<double> idle(disks);
  return finish_time(idle, requests, selection.method(idle, requests));
}

// The count that rare events with this mean stay within in 999 runs of 1000.
int poisson_limit(double mean) {
  int count = 0;
  double term = std::exp(-mean);
  double below = term;
  while (below < 0.999) below += term *= mean / ++count;
  return count;
}

void check_rarity(Study& study) {
  constexpr std::array<uint32_t, 4> kDiskCounts = {5, 10, 20, 40};
  constexpr std::array<uint32_t, 3> kPerDisk = {5, 10, 15};
  const int rounds = study.samples(84'000, 500);
  const int batches = rounds * static_cast<int>(kDiskCounts.size() * kPerDisk.size());
  std::array<int, 3> exceeded{};
  Chart chart{"Mean of the maximum load, above n / m", "disks (m)", {}, {{"LS"}, {"LR"}, {"MFS"}}};
  for (const uint32_t disks : kDiskCounts) {
    chart.ticks.push_back(std::to_string(disks));
    for (Series& series : chart.series) series.values.push_back(0);
    for (const uint32_t per_disk : kPerDisk) {
      for (int round = 0; round < rounds; ++round) {
        const auto requests = study.random_reads(disks * per_disk, disks, 1, 2);
        for (size_t i = 0; i < kSelections.size(); ++i) {
          const double excess = most_blocks(kSelections.at(i), disks, requests) - per_disk;
          exceeded.at(i) += excess > kSelections.at(i).margin ? 1 : 0;
          chart.series[i].values.back() += excess / rounds / kPerDisk.size();
        }
      }
    }
  }
  for (size_t i = 0; i < kSelections.size(); ++i) {
    const Selection& selection = kSelections.at(i);
    const double expected = selection.reported * batches / 36e6;
    // The rate depends on m and n / m, and ours are not the paper's, so allow three times its rate.
    const int limit = poisson_limit(3 * expected);
    study.judge(
        fmt::format("{}: batches of {} above ceil(n/m) + {}", selection.name, batches, selection.margin),
        fmt::format("{:.2g}; pass <= {}", expected, limit), std::to_string(exceeded.at(i)),
        exceeded.at(i) <= limit);
  }
  study.plot(chart);
}

// The paper sizes a server for ceil(n / m) + 2, and says only that this still holds very often.
template <typename Weaken>
void check_weakened(Study& study, std::string_view condition, Weaken weaken) {
  constexpr uint32_t kPerDisk = 10;
  constexpr uint32_t kDiskCount = 20;
  const int batches = study.samples(50'000, 1000);
  std::array<int, 3> within{};
  for (int batch = 0; batch < batches; ++batch) {
    auto requests = study.random_reads(kDiskCount * kPerDisk, kDiskCount, 1, 2);
    for (ReadRequest& request : requests) weaken(request.options);
    for (size_t i = 0; i < kSelections.size(); ++i) {
      within.at(i) += most_blocks(kSelections.at(i), kDiskCount, requests) <= kPerDisk + 2 ? 1 : 0;
    }
  }
  const auto share = [&](size_t i) { return 100.0 * within.at(i) / batches; };
  study.judge(fmt::format("{}: LR within ceil(n/m) + 2", condition), "high; pass >= 99%",
              fmt::format("{:.2f}% (LS {:.2f}%, MFS {:.2f}%)", share(1), share(0), share(2)), share(1) >= 99);
}

double by_brute_force(uint32_t disks, const std::vector<ReadRequest>& requests) {
  int best = static_cast<int>(requests.size());
  std::vector<int> load(disks);
  for (uint32_t picks = 0; picks < 1U << requests.size(); ++picks) {
    std::ranges::fill(load, 0);
    for (size_t r = 0; r < requests.size(); ++r) ++load[requests[r].options[(picks >> r) & 1].disk];
    best = std::min(best, std::ranges::max(load));
  }
  return best;
}

void check_optimality(Study& study) {
  const int cases = study.samples(20'000, 1000);
  int differing = 0;
  for (int round = 0; round < cases; ++round) {
    const auto disks = static_cast<uint32_t>(3 + study.random().below(10));
    const auto requests = study.random_reads(static_cast<uint32_t>(4 + study.random().below(9)), disks, 1, 2);
    differing += most_blocks(kSelections.back(), disks, requests) == by_brute_force(disks, requests) ? 0 : 1;
  }
  study.judge("MFS: small cases that differ from brute force", "0", fmt::format("{} of {}", differing, cases),
              differing == 0);
}

}  // namespace

void study_korst(Study& study) {
  check_rarity(study);
  check_weakened(study, "One disk of 20 failed", [](std::vector<ReadOption>& copies) {
    std::erase_if(copies, [](const ReadOption& copy) { return copy.disk == 0; });
  });
  check_weakened(study, "75% of blocks duplicated", [&](std::vector<ReadOption>& copies) {
    if (study.fraction() >= 0.75) copies.pop_back();
  });
  check_optimality(study);
}

}  // namespace terrace::sim
