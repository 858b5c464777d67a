#include "tiering/placement/levels.h"

#include <algorithm>

namespace terrace {
namespace {

// value * numerator / denominator, without overflow in between.
uint64_t scaled(uint64_t value, uint64_t numerator, uint64_t denominator) {
  return value / denominator * numerator + value % denominator * numerator / denominator;
}

}  // namespace

uint32_t Level::data_shards(uint32_t parity, uint32_t max_data_shards) const {
  const auto width = static_cast<uint32_t>(slots.size());
  return width > parity ? std::min(width - parity, max_data_shards) : 0;
}

uint64_t Level::usable_bytes(uint32_t parity, uint32_t max_data_shards) const {
  const uint32_t k = data_shards(parity, max_data_shards);
  return k == 0 ? 0 : scaled(thickness(), slots.size() * k, k + parity);
}

std::vector<Level> cut_levels(std::span<const uint64_t> capacities, uint32_t slackness) {
  std::vector<Level> levels;
  for (uint64_t floor = 0;;) {
    Level level{.floor = floor, .ceiling = UINT64_MAX};
    for (uint32_t i = 0; i < capacities.size(); ++i) {
      if (capacities[i] <= floor || capacities[i] - floor < scaled(capacities[i], slackness, 1000)) continue;
      level.slots.push_back(i + 1);
      level.ceiling = std::min(level.ceiling, capacities[i]);
    }
    if (level.slots.empty()) return levels;
    floor = level.ceiling;
    levels.push_back(std::move(level));
  }
}

uint64_t usable_bytes(std::span<const uint64_t> room, uint32_t parity, uint32_t max_data_shards) {
  uint64_t total = 0;
  for (const Level& level : cut_levels(room, 0)) total += level.usable_bytes(parity, max_data_shards);
  return total;
}

}  // namespace terrace
