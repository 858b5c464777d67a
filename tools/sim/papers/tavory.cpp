// Tavory, Dreizin, Gal and Feder, section II: M-Landlord.
#include <fmt/format.h>

#include <algorithm>
#include <vector>

#include "tools/sim/papers/caching.h"
#include "tools/sim/papers/study.h"

namespace terrace::sim {
namespace {

struct CachingInstance {
  std::vector<Tenant> objects;
  std::vector<Access> accesses;
  uint64_t largest = 0;  // object, with its redundancy
};

CachingInstance random_instance(Study& study, uint32_t objects, int accesses) {
  Random& random = study.random();
  CachingInstance instance;
  // Small sizes make the bound tight, and mixed ones test the rest.
  const uint64_t most = 1 + random.below(3);
  for (uint32_t i = 0; i < objects; ++i) {
    const uint64_t bytes = 1 + random.below(most);
    const Tenant tenant{bytes, bytes * (1 + random.below(most)), false, 1 + 9 * study.fraction(),
                        1 + 19 * study.fraction()};
    instance.objects.push_back(tenant);
    instance.largest = std::max(instance.largest, tenant.copy_bytes + tenant.spare_bytes);
  }
  const double writes = study.fraction();
  for (int i = 0; i < accesses; ++i) {
    const auto object = static_cast<uint32_t>(random.below(objects));
    instance.accesses.push_back({object, instance.objects[object]});
    instance.accesses.back().tenant.modified = study.fraction() < writes;
  }
  return instance;
}

double landlord_cost(const std::vector<Access>& accesses, uint64_t capacity, bool renew = true) {
  HotTier tier(capacity, make_landlord(renew));
  tier.play(accesses);
  return tier.cost();
}

void check_competitiveness(Study& study, bool renew) {
  double worst = 0;
  bool beats_optimum = false;
  for (int round = study.samples(5000, 200); round > 0; --round) {
    const CachingInstance instance = random_instance(study, 5, 60);
    const uint64_t h = instance.largest + study.random().below(4);
    const uint64_t k = h + study.random().below(6);
    const double optimum = offline_optimum(instance.objects, instance.accesses, h);
    const double bound = static_cast<double>(k) / static_cast<double>(k - h + 1);
    worst = std::max(worst, landlord_cost(instance.accesses, k, renew) / optimum / bound);
    beats_optimum = beats_optimum || landlord_cost(instance.accesses, h, renew) < optimum - 1e-6;
  }
  study.judge(
      fmt::format("Theorem 3, renewal {}: worst cost / (optimum * k / (k - h + 1))", renew ? "on" : "off"),
      "<= 1", beats_optimum ? "the optimum is beaten" : fmt::format("{:.3f}", worst),
      worst <= 1 && !beats_optimum);
}

void check_agreement(Study& study) {
  constexpr uint32_t kObjects = 12;
  int steps = 0;
  int differing = 0;
  for (int round = study.samples(5000, 100); round > 0; --round) {
    const CachingInstance instance = random_instance(study, kObjects, 200);
    const uint64_t capacity = instance.largest + study.random().below(20);
    HotTier ours(capacity, make_landlord(false));
    RwLandlord plain(kObjects, capacity);
    for (Access access : instance.accesses) {
      // With fixed costs two expiries can be equal sums. The paper then evicts both objects, and
      // Terrace only what it must; fresh costs rule such ties out.
      access.tenant.fetch_cost += study.fraction();
      access.tenant.destage_cost += study.fraction();
      ours.access(access);
      plain.access(access);
      bool same = true;
      for (uint32_t i = 0; i < kObjects; ++i) same = same && ours.residence(i) == plain.residence(i);
      ++steps;
      differing += same ? 0 : 1;
    }
  }
  study.judge("Lemma 2, renewal off: steps that differ from RW-Landlord", "0",
              fmt::format("{} of {}", differing, steps), differing == 0);
}

std::vector<Access> loop_over(uint32_t objects, const Tenant& tenant, uint32_t rounds) {
  std::vector<Access> accesses(objects * rounds);
  for (uint32_t i = 0; i < accesses.size(); ++i) accesses[i] = {i % objects, tenant};
  return accesses;
}

// Two priorities, with one and three further copies. Only the lower is in use, in a loop over one
// object more than the rival has room for. The optimum pays for each object once.
void check_rivals(Study& study) {
  constexpr uint32_t kCapacity = 120;
  const Tenant read{1, 1, false, 1, 2};
  const Tenant write{1, 1, true, 1, 2};
  const Tenant overprotected{1, 3, true, 1, 2};
  Chart chart{"Cost / optimum on Theorem 4's loops",
              "rounds",
              {},
              {{"one shared tier"}, {"static partitioning"}, {"maximal protection"}}};
  for (const uint32_t rounds : {20, 40, 60, 80, 100, 120, 140, 160, 180, 200}) {
    constexpr uint32_t kReads = kCapacity / 2 + 1;
    constexpr uint32_t kWrites = kCapacity / 4 + 1;
    const auto reads = loop_over(kReads, read, rounds);
    chart.ticks.push_back(std::to_string(rounds));
    chart.series[0].values.push_back(
        std::max(landlord_cost(reads, kCapacity) / kReads,
                 landlord_cost(loop_over(kWrites, write, rounds), kCapacity) / (3 * kWrites)));
    chart.series[1].values.push_back(landlord_cost(reads, kCapacity / 2) / kReads);
    chart.series[2].values.push_back(landlord_cost(loop_over(kWrites, overprotected, rounds), kCapacity) /
                                     (3 * kWrites));
  }
  for (size_t i = 0; i < chart.series.size(); ++i) {
    const std::vector<double>& ratios = chart.series[i].values;
    study.judge(fmt::format("Theorem 4, {}: cost / optimum, 20 and 200 rounds", chart.series[i].name),
                i == 0 ? "bounded" : "unbounded",
                fmt::format("{:.1f}, {:.1f}", ratios.front(), ratios.back()),
                i == 0 ? ratios.back() == 1 : ratios.back() > 5 * ratios.front());
  }
  study.plot(chart);
}

}  // namespace

void study_tavory(Study& study) {
  check_competitiveness(study, false);
  check_competitiveness(study, true);
  check_agreement(study);
  check_rivals(study);
}

}  // namespace terrace::sim
