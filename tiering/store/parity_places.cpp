#include "tiering/store/parity_places.h"

#include <algorithm>
#include <map>
#include <span>

namespace terrace {

std::vector<uint32_t> parity_domains(Space& space, uint32_t parity) {
  // Domains count as equal within one part in so many, and of those the one that has the parity keeps it.
  constexpr uint64_t kEqualWithin = 32;
  struct Domain {
    uint64_t capacity = 0;
    uint64_t parity_bytes = 0;
  };
  std::map<uint32_t, Domain> domains;
  for (const MemberSpace& member : space.members()) {
    if (!member.takes_coded()) continue;
    domains[member.record.slot].capacity += member.nominal_bytes;
    domains[member.record.slot].parity_bytes += member.parity_bytes;
  }
  std::vector<uint32_t> slots;
  while (slots.size() < parity && !domains.empty()) {
    uint64_t largest = 0;
    for (const auto& entry : domains) largest = std::max(largest, entry.second.capacity);
    const auto best = std::ranges::max_element(domains, {}, [&](const auto& entry) {
      return std::tuple(entry.second.capacity >= largest - largest / kEqualWithin, entry.second.parity_bytes,
                        entry.first);
    });
    slots.push_back(domains.extract(best).key());
  }
  return slots;
}

std::vector<Site> place_parity(Space& space, ParityWish wish, const ParityFilter& fits) {
  const std::vector<uint32_t> meant = parity_domains(space, wish.parity);
  using Rank = std::tuple<ptrdiff_t, bool, uint64_t>;  // lower is better
  std::multimap<Rank, Site> ranked;
  for (const MemberSpace& member : space.members()) {
    if (!member.takes_coded() || !fits(member)) continue;
    ranked.emplace(Rank{std::ranges::find(meant, member.record.slot) - meant.begin(),
                        std::ranges::count(wish.current, member.record.id) == 0, ~member.working_room},
                   Site{member.record.id, member.record.slot, member.capacity_bytes, member.working_room});
  }
  std::vector<Site> sites;
  for (const auto& [rank, site] : ranked) {
    if (sites.size() == wish.count || std::ranges::count(wish.taken, site.slot) != 0) continue;
    sites.push_back(site);
    wish.taken.push_back(site.slot);
  }
  return sites;
}

std::vector<DiskId> homes_with_parity(Space& space) {
  const std::vector<uint32_t> meant = parity_domains(space, space.highest_redundancy());
  std::vector<DiskId> homes;
  bool has_room = false;
  for (const MemberSpace& member : space.members()) {
    const bool is_meant = std::ranges::count(meant, member.record.slot) != 0;
    has_room = has_room || (is_meant && member.user_room() != 0);
    if (!is_meant && member.parity_bytes != 0) homes.push_back(member.record.id);
  }
  return has_room ? homes : std::vector<DiskId>();
}

bool parity_can_leave(Space& space, const Stripe& stripe, DiskId home) {
  if (!stripe.is_group() ||
      std::ranges::count(std::span(stripe.shards).subspan(stripe.geometry.k), home, &Shard::disk) == 0)
    return false;
  std::vector<uint32_t> open = parity_domains(space, stripe.geometry.m);
  for (const Shard& shard : stripe.shards) {
    if (const MemberSpace* member = space.find(shard.disk)) std::erase(open, member->record.slot);
  }
  return std::ranges::any_of(space.members(), [&](const MemberSpace& member) {
    return member.takes_coded() && !member.member->stalled() &&
           std::ranges::count(open, member.record.slot) != 0 &&
           member.user_room() >= stripe.geometry.shard_bytes();
  });
}

}  // namespace terrace
