// Aerts, Korst and Verhaegh, section 5: cycles of 1 MB blocks on ten disks with 15 zones.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <string_view>
#include <vector>

#include "tiering/schedule/split.h"
#include "tools/sim/papers/relaxation.h"
#include "tools/sim/papers/study.h"

namespace terrace::sim {
namespace {

constexpr uint32_t kVideoDisks = 10;
constexpr double kSwitchSeconds = 0.0143;
constexpr double kSweepSeconds = 0.0093;

// Table 2, from the innermost zone out: each zone's share of the disk, and of LP matching's reads.
constexpr size_t kZones = 15;
using ByZone = std::array<double, kZones>;
constexpr ByZone kZoneSizes = {0.0390, 0.0480, 0.0330, 0.0450, 0.0450, 0.0450, 0.0480, 0.0721,
                               0.0360, 0.0781, 0.0901, 0.0751, 0.0631, 0.1411, 0.1411};
constexpr ByZone kZoneReads = {0.0001, 0.0002, 0.0003, 0.0009, 0.0024, 0.0037, 0.0082, 0.0234,
                               0.0200, 0.0627, 0.1024, 0.1131, 0.1086, 0.2724, 0.2818};

// Table 1: average cycle lengths in seconds.
constexpr std::array<uint32_t, 5> kBlockCounts = {50, 100, 150, 200, 250};
enum Method : size_t { kMaxFlow, kList, kRounding, kMatching, kTerrace, kTerraceWhole, kMethods };
constexpr std::array<std::string_view, 4> kMethodNames = {"max-flow", "list scheduling", "LP rounding",
                                                          "LP matching"};
constexpr std::array<std::array<double, 5>, 4> kCycleSeconds = {{{0.262, 0.491, 0.722, 0.951, 1.180},
                                                                 {0.244, 0.456, 0.670, 0.885, 1.100},
                                                                 {0.240, 0.435, 0.630, 0.826, 1.021},
                                                                 {0.235, 0.429, 0.623, 0.819, 1.014}}};

size_t zone_at(double position) {
  size_t zone = 0;
  for (; zone + 1 < kZones && position >= kZoneSizes.at(zone); ++zone) position -= kZoneSizes.at(zone);
  return zone;
}

struct Averages {
  std::array<double, kMethods> seconds{};
  ByZone reads{};  // of LP matching
};

void play_cycle(Study& study, uint32_t blocks, double weight, Averages& averages) {
  const std::vector<double> idle(kVideoDisks);
  const std::vector<double> sweep(kVideoDisks, kSweepSeconds);
  std::vector<ReadRequest> requests = study.random_reads(blocks, kVideoDisks, 1, 2);
  const Schedule by_count = schedule_max_flow(idle, requests);

  // The further in one copy lies, the further out is the other.
  std::vector<std::array<size_t, 2>> zones;
  for (ReadRequest& request : requests) {
    const double position = study.fraction();
    zones.push_back({zone_at(position), zone_at(1 - position)});
    for (const size_t copy : {0, 1}) {
      const double megabytes_per_second = 22 + 23 * static_cast<double>(zones.back().at(copy)) / (kZones - 1);
      request.options[copy].seconds = kSwitchSeconds + 1 / megabytes_per_second;
    }
  }

  const auto split = [&](const Schedule& whole) {
    return split_blocks(sweep, requests, whole, kSwitchSeconds);
  };
  const std::vector<double> shares = solve_relaxation(sweep, requests);
  const Schedule matched = match_divided_blocks(sweep, requests, shares);
  const SplitSchedule matched_split = split(matched);
  const Schedule ours = schedule_batch(sweep, requests);
  averages.seconds[kMaxFlow] += weight * finish_time(sweep, requests, by_count);
  averages.seconds[kList] += weight * split(schedule_reselected(sweep, requests)).finish;
  averages.seconds[kRounding] += weight * rounded_finish(sweep, requests, shares, kSwitchSeconds);
  averages.seconds[kMatching] += weight * matched_split.finish;
  averages.seconds[kTerrace] += weight * split(ours).finish;
  averages.seconds[kTerraceWhole] += weight * finish_time(sweep, requests, ours);

  for (size_t r = 0; r < blocks; ++r) averages.reads.at(zones[r].at(matched[r].front())) += weight / blocks;
  for (const Split& part : matched_split.splits) {
    averages.reads.at(zones[part.request].at(part.option)) += part.share * weight / blocks;
    averages.reads.at(zones[part.request].at(1 - part.option)) -= part.share * weight / blocks;
  }
}

void check_cycle_lengths(Study& study, const std::vector<Averages>& results) {
  for (size_t method = 0; method < kMethodNames.size(); ++method) {
    std::vector<double> ours;
    double furthest = 0;
    for (size_t i = 0; i < results.size(); ++i) {
      ours.push_back(results[i].seconds.at(method));
      const double off = ours.back() / kCycleSeconds.at(method).at(i) - 1;
      if (std::abs(off) > std::abs(furthest)) furthest = off;
    }
    study.judge(fmt::format("Table 1 within 5%: {}", kMethodNames.at(method)),
                fmt::format("{:.3f}", fmt::join(kCycleSeconds.at(method), " ")),
                fmt::format("{:.3f} ({:+.1f}%)", fmt::join(ours, " "), 100 * furthest),
                std::abs(furthest) <= 0.05);
  }
  const auto over_matching = [&](Method method) {
    std::vector<double> percent(results.size());
    std::ranges::transform(results, percent.begin(), [&](const Averages& each) {
      return 100 * (each.seconds.at(method) / each.seconds[kMatching] - 1);
    });
    return percent;
  };
  const auto percents = [&](Method method) {
    return fmt::format("{:+.1f}%", fmt::join(over_matching(method), "% "));
  };
  study.judge("Prices against our LP matching", "pass <= +1%", percents(kTerrace),
              std::ranges::max(over_matching(kTerrace)) <= 1);
  study.show("  without splitting blocks", percents(kTerraceWhole));

  Chart chart{"Cycle length (ms for each block on a disk)", "blocks in a cycle"};
  chart.series = {{"Terrace"}, {"LP matching"}, {"list"}, {"max-flow"}};
  for (size_t i = 0; i < results.size(); ++i) {
    chart.ticks.push_back(std::to_string(kBlockCounts.at(i)));
    size_t series = 0;
    for (const Method method : {kTerrace, kMatching, kList, kMaxFlow}) {
      chart.series[series++].values.push_back(1000 * results[i].seconds.at(method) * kVideoDisks /
                                              kBlockCounts.at(i));
    }
  }
  study.plot(chart);
}

void check_zones(Study& study, const ByZone& reads) {
  Chart chart{"LP matching's reads / the zone's size", "zone (15 is outermost)", {}, {{"ours"}, {"Table 2"}}};
  double furthest = 0;
  for (size_t zone = 0; zone < kZones; ++zone) {
    chart.ticks.push_back(std::to_string(zone + 1));
    chart.series[0].values.push_back(reads.at(zone) / kZoneSizes.at(zone));
    chart.series[1].values.push_back(kZoneReads.at(zone) / kZoneSizes.at(zone));
    furthest = std::max(furthest, std::abs(reads.at(zone) - kZoneReads.at(zone)));
  }
  const auto thirds = [](const ByZone& shares) {
    const auto sum = [&](int first) {
      return 100 * std::accumulate(shares.begin() + first, shares.begin() + first + 5, 0.0);
    };
    return fmt::format("{:.1f}% {:.1f}% {:.1f}%", sum(0), sum(5), sum(10));
  };
  study.judge("Table 2: zones 1-5, 6-10, 11-15", thirds(kZoneReads) + "; pass <= 2 points",
              fmt::format("{}; {:.1f} in the worst zone", thirds(reads), 100 * furthest), furthest <= 0.02);
  study.plot(chart);
}

}  // namespace

void study_aerts(Study& study) {
  const int cycles = study.samples(10'000, 200);
  std::vector<Averages> results(kBlockCounts.size());
  for (size_t i = 0; i < results.size(); ++i) {
    for (int cycle = 0; cycle < cycles; ++cycle)
      play_cycle(study, kBlockCounts.at(i), 1.0 / cycles, results[i]);
  }
  check_cycle_lengths(study, results);
  check_zones(study, results.at(2).reads);
}

}  // namespace terrace::sim
