// Levels: failure domains of unequal capacity, standing side by side, cut at each distinct height.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "codec/reed_solomon.h"

namespace terrace {

// The share of a domain, in thousandths, that may go unused so that slivers make no level.
constexpr uint32_t kDefaultSlackness = 10;

struct Level {
  uint64_t floor = 0;
  uint64_t ceiling = 0;
  std::vector<uint32_t> slots;  // the domains that reach through it, ascending

  uint64_t thickness() const { return ceiling - floor; }
  // The k of a stripe with this much parity, or 0 if the level is too narrow for one.
  uint32_t data_shards(uint32_t parity, uint32_t max_data_shards = kMaxDataShards) const;
  uint64_t usable_bytes(uint32_t parity, uint32_t max_data_shards = kMaxDataShards) const;
};

// capacities[i] belongs to slot i + 1. A slot of zero height is in no level. Lowest level first.
std::vector<Level> cut_levels(std::span<const uint64_t> capacities, uint32_t slackness = kDefaultSlackness);

// The data that fits into domains with this much room, each level coded as widely as it allows.
uint64_t usable_bytes(std::span<const uint64_t> room, uint32_t parity,
                      uint32_t max_data_shards = kMaxDataShards);

}  // namespace terrace
