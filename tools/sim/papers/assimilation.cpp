// Brinkmann, Salzwedel and Scheideler, section 2: equal disks.
#include "tiering/placement/assimilation.h"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <vector>

#include "tiering/placement/layout.h"
#include "tools/sim/papers/study.h"

namespace terrace::sim {
namespace {

// The plain form carries a block's height along to its next disk.
int plain_moves(double height, uint32_t disks) {
  int moves = 0;
  for (double disk = 1;; ++moves) {
    const double next = std::max(disk + 1, std::ceil(1 / height));
    if (next > disks) return moves;
    height += (next - 1 - disk) / (next * (next - 1)) - 1 / next;
    if (height <= 0) return moves + 1;
    disk = next;
  }
}

int refined_moves(uint64_t hash, uint32_t disks) {
  int moves = 0;
  for (uint32_t slot = cut(hash, disks); slot > 1; slot = cut(hash, slot - 1)) ++moves;
  return moves;
}

void check_moves(Study& study) {
  const int blocks = study.samples(1'000'000, 20'000);
  for (const uint32_t disks : {10, 100, 1000}) {
    int most = 0;
    for (int block = 0; block < blocks; ++block) most = std::max(most, plain_moves(study.fraction(), disks));
    const int bound = static_cast<int>(std::bit_width(disks)) + 1;
    study.judge(fmt::format("Theorem 1, plain form: most moves of a block, {} disks", disks),
                fmt::format("<= {}", bound), fmt::format("{}", most), most <= bound);
  }
  int most = 0;
  double total = 0;
  for (int block = 0; block < blocks; ++block) {
    const int moves = refined_moves(study.random().next(), 1000);
    most = std::max(most, moves);
    total += moves;
  }
  study.show("Terrace's refined form, 1000 disks", fmt::format("{}, mean {:.1f}", most, total / blocks));
}

constexpr uint32_t kStripeWidth = 6;

Layout equal_disks(uint32_t slots, uint32_t removed_slot = 0) {
  std::vector<Site> sites;
  for (uint32_t slot = 1; slot <= slots; ++slot) {
    if (slot != removed_slot) sites.push_back({DiskId{slot}, slot, 1, 1});
  }
  return {sites, slots};
}

std::vector<uint32_t> assimilated(const Layout& layout, uint64_t key) {
  std::vector<uint32_t> slots;
  for (const Site& site : layout.choose(key, layout.levels().front(), kStripeWidth, 1))
    slots.push_back(site.slot);
  return slots;
}

std::vector<uint32_t> by_modulo(const Layout& layout, uint64_t stripe) {
  std::vector<uint32_t> slots(kStripeWidth);
  for (uint32_t i = 0; i < kStripeWidth; ++i) {
    slots[i] = layout.sites()[(stripe * kStripeWidth + i) % layout.sites().size()].slot;
  }
  return slots;
}

// Each as a multiple of the ideal.
struct Spread {
  double fullest = 0;
  double moved_on_add = 0;
  double moved_on_remove = 0;
};

template <typename Place>
Spread measure_spread(uint32_t disks, uint64_t first_key, uint32_t stripes, Place place) {
  const uint32_t removed = disks / 2;
  const Layout before = equal_disks(disks);
  const Layout added = equal_disks(disks + 1);
  const Layout without = equal_disks(disks, removed);
  std::vector<double> held(disks + 1);
  Spread spread;
  for (uint64_t key = first_key; key < first_key + stripes; ++key) {
    const std::vector<uint32_t> old = place(before, key);
    for (const uint32_t slot : old) ++held[slot];
    const auto is_new = [&](uint32_t slot) { return std::ranges::count(old, slot) == 0; };
    spread.moved_on_add += static_cast<double>(std::ranges::count_if(place(added, key), is_new));
    spread.moved_on_remove += static_cast<double>(std::ranges::count_if(place(without, key), is_new));
  }
  const double shards = static_cast<double>(stripes) * kStripeWidth;
  return {std::ranges::max(held) / (shards / disks), spread.moved_on_add / (shards / (disks + 1)),
          spread.moved_on_remove / held[removed]};
}

void check_stripes(Study& study) {
  const int per_disk = study.samples(3000, 120);
  Chart chart{"Shards moved when a disk joins (% of all)",
              "disks",
              {},
              {{"Terrace"}, {"least possible"}, {"modulo"}}};
  for (const uint32_t disks : {10, 30, 100, 300, 1000}) {
    const uint32_t stripes = std::max<uint32_t>(per_disk * disks / kStripeWidth, study.samples(20'000, 2000));
    const uint64_t first_key = study.random().next() >> 32;
    const Spread ours = measure_spread(disks, first_key, stripes, assimilated);
    const Spread modulo = measure_spread(disks, first_key, stripes, by_modulo);
    chart.ticks.push_back(std::to_string(disks));
    chart.series[0].values.push_back(100 * ours.moved_on_add / (disks + 1));
    chart.series[1].values.push_back(100.0 / (disks + 1));
    chart.series[2].values.push_back(100 * modulo.moved_on_add / (disks + 1));
    if (disks % 3 == 0) continue;

    // Perfectly fair draws stay within these margins in 999 runs of 1000.
    const double deviation = std::sqrt(disks / (static_cast<double>(stripes) * kStripeWidth));
    const double fullest = 1 + std::sqrt(2 * std::log(1000.0 * disks)) * deviation;
    const double moved = 1 + 3.3 * deviation;
    const auto both = [](double first, double second) {
      return fmt::format("{:.3f} (modulo {:.1f})", first, second);
    };
    study.judge(fmt::format("Fullest of {} disks / mean", disks), fmt::format("1, by chance {:.3f}", fullest),
                both(ours.fullest, modulo.fullest), ours.fullest <= fullest);
    study.judge("  Theorem 3: moved on add / least", fmt::format("1, by chance {:.3f}", moved),
                both(ours.moved_on_add, modulo.moved_on_add), ours.moved_on_add <= moved);
    study.judge("  Theorem 4: moved on remove / least", "<= 2",
                both(ours.moved_on_remove, modulo.moved_on_remove), ours.moved_on_remove <= 2);
  }
  study.plot(chart);
}

}  // namespace

void study_assimilation(Study& study) {
  check_moves(study);
  check_stripes(study);
}

}  // namespace terrace::sim
