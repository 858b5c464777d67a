#include "tiering/store/placer.h"

#include <algorithm>
#include <tuple>

#include "tiering/store/parity_places.h"

namespace terrace {
namespace {

// Lower is better.
auto hot_rank(const MemberSpace& space, const PlacementHints& hints, uint64_t bytes) {
  const DiskClass disk_class = space.record.disk_class;
  return std::tuple(space.record.draining, hints.doubts(space), space.user_room() < bytes,
                    disk_class != DiskClass::kHot, disk_class == DiskClass::kCold,
                    hints.busy.contains(space.record.id));
}

}  // namespace

Layout Placer::layout_for(StripeKind kind) {
  return space_.layout([&](const MemberSpace& space) {
    const bool takes = kind == StripeKind::kCoded ? space.takes_coded() : space.takes_data();
    return takes ? std::optional(space.working_room) : std::nullopt;
  });
}

std::vector<Site> Placer::place_coded(Stripe& stripe, const PlacementHints& hints) {
  const uint32_t parity = stripe.geometry.m;
  const auto layout_with = [&](const auto& room) {
    return space_.layout([&](const MemberSpace& space) {
      return space.takes_coded() ? std::optional(room(space)) : std::nullopt;
    });
  };
  const Layout for_users = layout_with([](const MemberSpace& space) { return space.user_room(); });
  if (for_users.domains() <= parity) return {};
  stripe.altitude = for_users.draw_altitude(parity, random_.next());
  const Level& level = for_users.level_at(stripe.altitude, parity + 1);

  // A member that fills a little before the rest of its level lends half its reserve, so that the
  // last stripes stay wide.
  for (const bool desperate : {false, true}) {
    const Layout layout = layout_with([&](const MemberSpace& space) -> uint64_t {
      if (desperate) return space.working_room;
      return hints.doubts(space) ? 0 : space.lent_room();
    });
    std::vector<Site> sites =
        layout.choose(number(stripe.id), level, level.data_shards(parity) + parity, kLeastShardBytes);
    if (sites.size() > parity) return sites;
  }
  return {};
}

// The home comes first. Copies last only until the column joins a group, so they may borrow the reserve.
std::vector<Site> Placer::place_column(uint32_t parity, const PlacementHints& hints) {
  const MemberSpace* found = space_.find(hints.home);
  if (found == nullptr || !found->takes_coded() || found->working_room < kLeastShardBytes) return {};
  const uint64_t room = found->lent_room() >= kLeastShardBytes ? found->lent_room() : found->working_room;
  const Site home{found->record.id, found->record.slot, found->capacity_bytes, room};
  const uint64_t bytes =
      std::clamp(std::min(hints.bytes, room), kLeastShardBytes, space_.longest_shard(StripeKind::kColumn));
  const std::array<ParityFilter, 3> filters = {
      [&](const MemberSpace& space) { return !hints.doubts(space) && space.user_room() >= bytes; },
      [&](const MemberSpace& space) { return !hints.doubts(space) && space.lent_room() >= bytes; },
      [&](const MemberSpace& space) { return space.working_room >= kLeastShardBytes; }};
  for (const ParityFilter& fits : filters) {
    std::vector<Site> sites =
        place_parity(space_, {.parity = parity, .count = parity, .taken = {home.slot}}, fits);
    sites.insert(sites.begin(), home);
    if (sites.size() > parity) return sites;
  }
  return {};
}

std::vector<Site> Placer::place_hot(const Stripe& stripe, uint32_t count, uint64_t bytes,
                                    std::vector<uint32_t> taken, const PlacementHints& hints,
                                    bool last_resorts) {
  std::map<decltype(hot_rank({}, hints, 0)), std::set<DiskId>> ranks;
  for (const MemberSpace& space : space_.members()) {
    const bool last_resort = space.record.draining || hints.failed.contains(space.record.id);
    if (space.writable && (last_resorts || !last_resort))
      ranks[hot_rank(space, hints, bytes)].insert(space.record.id);
  }
  std::vector<Site> sites;
  for (const auto& rank : ranks) {
    const Layout layout = space_.layout([&](const MemberSpace& space) -> std::optional<uint64_t> {
      if (!space.writable) return std::nullopt;
      if (!rank.second.contains(space.record.id)) return 0;
      return space.user_room() < bytes ? space.working_room : space.user_room();
    });
    if (layout.domains() == 0 || sites.size() == count) break;
    const Level& level = layout.level_at(stripe.altitude, stripe.geometry.width());
    for (const Site& site :
         layout.choose(number(stripe.id), level, count - static_cast<uint32_t>(sites.size()), bytes, taken)) {
      sites.push_back(site);
      taken.push_back(site.slot);
    }
  }
  return sites;
}

StripePlan Placer::plan(const Target& target, const PlacementHints& hints) {
  Stripe stripe{.id = ledger_.next<StripeId>(Account::kLastStripe),
                .kind = target.kind,
                .geometry = {.m = space_.parity_for(target.redundancy)},
                .redundancy = target.kind == StripeKind::kCached ? 0 : target.redundancy};
  std::vector<Site> sites;
  if (target.kind == StripeKind::kCoded) {
    sites = place_coded(stripe, hints);
  } else if (target.kind == StripeKind::kColumn) {
    sites = place_column(stripe.geometry.m, hints);
  } else {
    const Layout for_users = space_.layout([](const MemberSpace& space) {
      return space.takes_data() ? std::optional(space.user_room()) : std::nullopt;
    });
    stripe.altitude = for_users.draw_altitude(stripe.geometry.m, random_.next());
    sites = place_hot(stripe, stripe.geometry.width(), kLeastShardBytes, {}, hints, true);
  }
  if (sites.size() <= stripe.geometry.m) {
    fail(ENOSPC, "fewer than {} disks have room: delete files, or add a disk", stripe.geometry.m + 1);
  }

  stripe.geometry.k = static_cast<uint32_t>(sites.size()) - stripe.geometry.m;
  if (!stripe.is_whole()) shuffle_sites(number(stripe.id), sites);
  uint64_t bytes = space_.longest_shard(target.kind);
  for (const Site& site : sites) {
    stripe.shards.push_back({site.disk});
    bytes = std::min(bytes, site.room);
  }
  return {std::move(stripe), static_cast<uint32_t>(bytes / kBlockBytes) - 1};
}

std::optional<DiskId> Placer::find_place(const Stripe& stripe, uint32_t shard,
                                         const std::set<DiskId>& failed) {
  if (stripe.is_home(shard)) return std::nullopt;
  std::vector<uint32_t> taken;
  for (uint32_t other = 0; other < stripe.shards.size(); ++other) {
    const MemberSpace* space = other == shard ? nullptr : space_.find(stripe.shards[other].disk);
    if (space != nullptr) taken.push_back(space->record.slot);
  }
  PlacementHints hints{failed};
  hints.failed.insert(stripe.shards[shard].disk);
  const uint64_t bytes = stripe.shards[shard].bytes;
  std::vector<Site> sites;
  if (stripe.hot()) {
    sites = place_hot(stripe, 1, bytes, taken, hints, false);
  } else if (stripe.is_whole()) {
    sites = place_parity(space_, {.parity = stripe.geometry.m, .count = 1, .taken = taken},
                         [&](const MemberSpace& space) {
                           return !hints.failed.contains(space.record.id) && space.lent_room() >= bytes;
                         });
  } else {
    const Layout layout = space_.layout([&](const MemberSpace& space) -> std::optional<uint64_t> {
      if (!space.takes_coded()) return std::nullopt;
      return hints.failed.contains(space.record.id) ? 0 : space.lent_room();
    });
    if (layout.domains() == 0) return std::nullopt;
    sites = layout.choose(number(stripe.id), layout.level_at(stripe.altitude, stripe.geometry.width()), 1,
                          bytes, taken);
  }
  return sites.empty() ? std::nullopt : std::optional(sites.front().disk);
}

}  // namespace terrace
