#include "tiering/placement/layout.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "codec/checksum.h"
#include "tiering/base/units.h"
#include "tiering/placement/assimilation.h"

namespace terrace {

Layout::Layout(std::vector<Site> sites, uint32_t slots)
    : sites_(std::move(sites)), capacity_(slots), room_(slots) {
  for (const Site& site : sites_) {
    capacity_.at(site.slot - 1) += site.capacity;
    room_.at(site.slot - 1) += site.room;
  }
  levels_ = cut_levels(capacity_);
}

uint64_t Layout::usable_room(uint32_t parity, uint32_t max_data_shards) const {
  return usable_bytes(room_, parity, max_data_shards);
}

uint64_t Layout::usable_capacity(uint32_t parity) const { return usable_bytes(capacity_, parity); }

// A domain's room is the free thickness of the levels it reaches through, added up. So a level's
// share follows from the real room of the domains that end in it, and needs no ledger of its own.
std::vector<uint64_t> Layout::free_thickness() const {
  std::vector<uint64_t> thickness;
  uint64_t below = 0;
  for (size_t i = 0; i < levels_.size(); ++i) {
    uint64_t room = 0;
    uint64_t ending = 0;
    for (const uint32_t slot : levels_[i].slots) {
      if (i + 1 < levels_.size() && std::ranges::binary_search(levels_[i + 1].slots, slot)) continue;
      room += room_[slot - 1];
      ++ending;
    }
    thickness.push_back(minus(room / std::max<uint64_t>(ending, 1), below));
    below += thickness.back();
  }
  return thickness;
}

uint64_t Layout::draw_altitude(uint32_t parity, uint64_t random) const {
  std::vector<uint64_t> weights = free_thickness();
  while (!weights.empty() && levels_[weights.size() - 1].data_shards(parity) == 0) weights.pop_back();
  const uint64_t total = std::accumulate(weights.begin(), weights.end(), uint64_t{0});
  if (total == 0) return 0;
  size_t level = 0;
  for (uint64_t point = random % total; point >= weights[level]; ++level) point -= weights[level];
  return levels_[level].floor + mix(random) % levels_[level].thickness();
}

const Level& Layout::level_at(uint64_t altitude, uint32_t width) const {
  size_t level = 0;
  while (level + 1 < levels_.size() && levels_[level + 1].floor <= altitude &&
         levels_[level + 1].slots.size() >= width) {
    ++level;
  }
  return levels_.at(level);
}

const Site* Layout::pick_member(uint64_t key, uint32_t slot, uint64_t bytes) const {
  const Site* picked = nullptr;
  uint64_t room = 0;
  for (const Site& site : sites_) {
    if (site.slot != slot || site.room == 0 || site.room < bytes) continue;
    room += site.room;
    if (mix(~key, number(site.disk)) % room < site.room) picked = &site;
  }
  return picked;
}

std::vector<Site> Layout::choose(uint64_t key, const Level& level, uint32_t count, uint64_t bytes,
                                 std::span<const uint32_t> taken) const {
  std::vector<Site> chosen;
  std::vector<Site> outside;
  Ranking ranking(key, static_cast<uint32_t>(capacity_.size()));
  while (chosen.size() < count) {
    const uint32_t slot = ranking.next();
    if (slot == 0) break;
    if (std::ranges::find(taken, slot) != taken.end()) continue;
    if (const Site* site = pick_member(key, slot, bytes)) {
      (std::ranges::binary_search(level.slots, slot) ? chosen : outside).push_back(*site);
    }
  }
  for (const Site& site : outside) {
    if (chosen.size() < count) chosen.push_back(site);
  }
  return chosen;
}

void shuffle_sites(uint64_t key, std::span<Site> sites) {
  for (size_t i = sites.size(); i > 1; --i) std::swap(sites[i - 1], sites[mix(key, ~i) % i]);
}

}  // namespace terrace
