#include "tiering/store/placer.h"

#include <algorithm>
#include <tuple>

namespace terrace {
namespace {

// A member with less room than this takes no new stripe.
constexpr uint64_t kLeastShardBytes = 64 * kKiB;

bool is_doubtful(const MemberSpace& space, const PlacementHints& hints) {
  return hints.failed.contains(space.record.id) || space.member->stalled();
}

// Lower is better.
auto hot_rank(const MemberSpace& space, const PlacementHints& hints, uint64_t bytes) {
  const DiskClass disk_class = space.record.disk_class;
  return std::tuple(space.record.draining, is_doubtful(space, hints), space.user_room() < bytes,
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
      return is_doubtful(space, hints) ? 0 : minus(space.working_room, space.working_reserve / 2);
    });
    std::vector<Site> sites =
        layout.choose(number(stripe.id), level, level.data_shards(parity) + parity, kLeastShardBytes);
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
  shuffle_sites(number(stripe.id), sites);
  uint64_t bytes = space_.longest_shard(target.kind);
  for (const Site& site : sites) {
    stripe.shards.push_back({site.disk});
    bytes = std::min(bytes, site.room);
  }
  return {std::move(stripe), static_cast<uint32_t>(bytes / kBlockBytes) - 1};
}

std::optional<DiskId> Placer::find_home(const Stripe& stripe, uint32_t shard,
                                        const std::set<DiskId>& failed) {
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
  } else {
    const Layout layout = space_.layout([&](const MemberSpace& space) -> std::optional<uint64_t> {
      if (!space.takes_coded()) return std::nullopt;
      return hints.failed.contains(space.record.id) ? 0
                                                    : minus(space.working_room, space.working_reserve / 2);
    });
    if (layout.domains() == 0) return std::nullopt;
    sites = layout.choose(number(stripe.id), layout.level_at(stripe.altitude, stripe.geometry.width()), 1,
                          bytes, taken);
  }
  return sites.empty() ? std::nullopt : std::optional(sites.front().disk);
}

}  // namespace terrace
