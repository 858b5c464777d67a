// Says where a stripe belongs, given the members as they are now.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "tiering/base/ids.h"
#include "tiering/placement/levels.h"

namespace terrace {

// A member, as placement sees it. Members that share a slot are one failure domain.
struct Site {
  DiskId disk{};
  uint32_t slot = 0;
  uint64_t capacity = 0;
  uint64_t room = 0;
};

class Layout {
 public:
  // `slots` counts every slot that the pool ever had; those without a site have zero height.
  Layout(std::vector<Site> sites, uint32_t slots);

  const std::vector<Site>& sites() const { return sites_; }
  const std::vector<Level>& levels() const { return levels_; }
  size_t domains() const { return levels_.empty() ? 0 : levels_.front().slots.size(); }
  uint64_t usable_room(uint32_t parity, uint32_t max_data_shards = kMaxDataShards) const;
  uint64_t usable_capacity(uint32_t parity) const;

  // An altitude, drawn evenly from the free space of the levels that are wide enough for `parity`.
  uint64_t draw_altitude(uint32_t parity, uint64_t random) const;
  // The level at `altitude`, or the nearest below it that has `width` domains, or the lowest.
  // There must be a site.
  const Level& level_at(uint64_t altitude, uint32_t width) const;

  // Up to `count` members with `bytes` of room, in different domains and none in a `taken` slot,
  // in the key's ranking. Domains outside the level come last.
  std::vector<Site> choose(uint64_t key, const Level& level, uint32_t count, uint64_t bytes,
                           std::span<const uint32_t> taken = {}) const;

 private:
  const Site* pick_member(uint64_t key, uint32_t slot, uint64_t bytes) const;
  std::vector<uint64_t> free_thickness() const;

  std::vector<Site> sites_;
  std::vector<uint64_t> capacity_;  // by slot - 1, as is room_
  std::vector<uint64_t> room_;
  std::vector<Level> levels_;
};

// Decides which of a stripe's members gets which shard, so that parity rotates.
void shuffle_sites(uint64_t key, std::span<Site> sites);

}  // namespace terrace
