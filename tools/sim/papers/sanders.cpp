// Sanders, Egner and Korst: N blocks from D disks, and one write queue for each disk.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <vector>

#include "tiering/base/units.h"
#include "tiering/placement/assimilation.h"
#include "tools/sim/papers/study.h"

namespace terrace::sim {
namespace {

// The disks to which the schedule could pass work from this one, directly or not.
std::vector<bool> reachable_from(uint32_t disk, uint32_t disks, const std::vector<ReadRequest>& requests,
                                 const Schedule& schedule) {
  std::vector<bool> reached(disks);
  reached[disk] = true;
  for (std::vector<bool> before; before != reached;) {
    before = reached;
    for (size_t r = 0; r < requests.size(); ++r) {
      const std::vector<ReadOption>& options = requests[r].options;
      if (std::ranges::none_of(schedule[r], [&](uint32_t i) -> bool { return reached[options[i].disk]; }))
        continue;
      for (uint32_t i = 0; i < options.size(); ++i) {
        if (std::ranges::count(schedule[r], i) == 0) reached[options[i].disk] = true;
      }
    }
  }
  return reached;
}

// Theorem 3.2: looks for a set of disks that must do so many reads that no schedule takes fewer steps.
bool is_unavoidable(double steps, uint32_t disks, const std::vector<ReadRequest>& requests) {
  const Schedule schedule = schedule_max_flow(std::vector<double>(disks), requests);
  for (uint32_t disk = 0; disk < disks; ++disk) {
    const std::vector<bool> inside = reachable_from(disk, disks, requests, schedule);
    uint64_t reads = 0;
    for (const ReadRequest& request : requests) {
      reads += minus(request.needed, std::ranges::count_if(request.options, [&](const ReadOption& option) {
                       return !inside[option.disk];
                     }));
    }
    if (static_cast<double>(reads) > (steps - 1) * static_cast<double>(std::ranges::count(inside, true)))
      return true;
  }
  return false;
}

struct LateBatches {
  int count = 0;
  int avoidable = 0;
};

// The share of batches that take at most N / D + 1 steps, for stripes of r + 1.
double share_in_time(Study& study, uint32_t disks, uint32_t r, uint32_t per_disk, LateBatches& late) {
  const int batches = study.samples(2000, 20);
  const std::vector<double> idle(disks);
  int in_time = 0;
  for (int batch = 0; batch < batches; ++batch) {
    const auto requests = study.random_reads(disks * per_disk / r, disks, r, r + 1);
    const double steps = finish_time(idle, requests, schedule_batch(idle, requests));
    if (steps <= per_disk + 1) {
      ++in_time;
    } else {
      ++late.count;
      late.avoidable += is_unavoidable(steps, disks, requests) ? 0 : 1;
    }
  }
  return 100.0 * in_time / batches;
}

void check_reads(Study& study) {
  LateBatches late;
  for (const uint32_t disks : {16, 256}) {
    const std::array shares = {share_in_time(study, disks, 1, 1, late),
                               share_in_time(study, disks, 1, 8, late)};
    study.judge(fmt::format("Theorem 3.1: in N/D + 1 steps; copies, D = {}, N/D = 1, 8", disks),
                "pass >= 99.9%", fmt::format("{:.2f}%", fmt::join(shares, "% ")),
                std::ranges::min(shares) >= 99.9);
  }
  // For r of r + 1 the paper claims it only once N / D is large enough, and names no figure.
  for (const uint32_t r : {2, 4, 8}) {
    std::vector<double> shares;
    for (const uint32_t per_disk : {8, 32, 128, 512})
      shares.push_back(share_in_time(study, 32, r, per_disk, late));
    study.judge(fmt::format("Section 5: {} of {}, D = 32, N/D = 8, 32, 128, 512", r, r + 1),
                "pass: last >= 99.9%", fmt::format("{:.2f}%", fmt::join(shares, "% ")),
                shares.back() >= 99.9);
  }
  study.judge("Theorem 3.2: late batches not proved optimal", "0",
              fmt::format("{} of {}", late.avoidable, late.count), late.avoidable == 0);
}

void check_write_queues(Study& study) {
  constexpr uint32_t kQueues = 16;
  const int steps = study.samples(500'000, 40'000);
  Chart chart{"Mean write queue (blocks)", "epsilon", {}, {{"Terrace's placement"}, {"1 / (2 epsilon)"}}};
  for (const uint32_t spare : {2, 4, 6, 8}) {
    const double epsilon = static_cast<double>(spare) / kQueues;
    std::array<uint32_t, kQueues> queues{};
    uint64_t block = study.random().next();
    double total = 0;
    for (int step = 0; step < steps; ++step) {
      for (uint32_t i = spare; i < kQueues; ++i) ++queues.at(cut(mix(block++), kQueues) - 1);
      for (uint32_t& queue : queues) {
        total += queue;
        if (queue > 0) --queue;
      }
    }
    const double mean = total / steps / kQueues;
    const double bound = 1 / (2 * epsilon);
    study.judge(fmt::format("Lemma 2.1, epsilon = {}: mean write queue", epsilon),
                fmt::format("<= {:.2f}", bound), fmt::format("{:.2f}", mean), mean <= bound);
    chart.ticks.push_back(fmt::format("{}", epsilon));
    chart.series[0].values.push_back(mean);
    chart.series[1].values.push_back(bound);
  }
  study.plot(chart);
}

}  // namespace

void study_sanders(Study& study) {
  check_reads(study);
  check_write_queues(study);
}

}  // namespace terrace::sim
