// Sanders, Egner and Korst: N blocks from D disks, and one write queue for each disk.
#include <fmt/core.h>

#include <array>
#include <vector>

#include "tiering/placement/assimilation.h"
#include "tools/sim/papers/study.h"

namespace terrace::sim {
namespace {

// The share of batches that take at most N / D + 1 steps, for stripes of r + 1.
double share_in_time(Study& study, uint32_t disks, uint32_t r, uint32_t per_disk) {
  const int batches = study.samples(2000, 40);
  const std::vector<double> idle(disks);
  int in_time = 0;
  for (int batch = 0; batch < batches; ++batch) {
    const auto requests = study.random_reads(disks * per_disk / r, disks, r, r + 1);
    in_time += finish_time(idle, requests, schedule_batch(idle, requests)) <= per_disk + 1 ? 1 : 0;
  }
  return 100.0 * in_time / batches;
}

void check_reads(Study& study) {
  struct Setting {
    uint32_t disks, r, per_disk;
  };
  // The paper's claim for r of r + 1 is for a large enough N / D, here 2 r^2.
  constexpr std::array<Setting, 6> kSettings = {
      {{16, 1, 4}, {256, 1, 1}, {256, 1, 8}, {32, 2, 8}, {32, 4, 32}, {32, 8, 128}}};
  for (const Setting& each : kSettings) {
    const double share = share_in_time(study, each.disks, each.r, each.per_disk);
    study.judge(fmt::format("{}, D = {}, N/D = {}: read in N/D + 1 steps",
                            each.r == 1 ? "Theorem 3.1, copies"
                                        : fmt::format("Section 5, {} of {}", each.r, each.r + 1),
                            each.disks, each.per_disk),
                "almost all; pass >= 99.9%", fmt::format("{:.2f}%", share), share >= 99.9);
  }
  study.show("A small batch: 8 of 9, D = 32, N/D = 8",
             fmt::format("{:.2f}%", share_in_time(study, 32, 8, 8)));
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
