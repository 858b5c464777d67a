#include "tiering/jobs/evictor.h"

#include <algorithm>

#include "tiering/jobs/victims.h"

namespace terrace {

Evictor::Fill Evictor::fill() {
  return use_.catalog.transact([&](Transaction& txn) {
    use_.hot_tier(txn).measure_costs();
    return Fill{use_.space(txn).hot_size(), use_.space(txn).hot_used()};
  });
}

bool Evictor::evict(uint64_t raw_bytes, bool pinned_too) {
  constexpr uint64_t kLeastRoomToDestage = 128 * kKiB;
  const auto evict_within = [&](uint64_t destaged_bytes) {
    return use_.destager.evict(
        choose_victims(use_.catalog, use_.hot_tier, {raw_bytes, destaged_bytes, pinned_too}),
        Rewrite::kSparingly);
  };
  const auto [can_destage, batch_bytes] = use_.catalog.transact([&](Transaction& txn) {
    Space& space = use_.space(txn);
    return std::pair(
        space.can_code(0) && space.room_to_move(space.highest_redundancy()) >= kLeastRoomToDestage,
        use_.mover.batch_bytes(txn));
  });
  // Without room to destage, cached copies go first, whatever their expiries say.
  if (!can_destage && evict_within(0).demoted != 0) return true;
  const Destager::Outcome outcome = evict_within(batch_bytes);
  if (outcome.moved_bytes + outcome.demoted != 0) return true;
  if (!outcome.unreadable.empty()) fail(EIO, "cannot destage: the mirrored copies cannot be read");
  if (!outcome.waiting.empty()) fail(ENXIO, "cannot destage: too few disks can be written");
  return false;
}

bool Evictor::evict_unpinned_first(uint64_t raw_bytes, const Fill& tier) {
  return evict(raw_bytes, false) || (tier.used > tier.size && evict(tier.used - tier.size, true));
}

bool Evictor::make_room_in_tier() {
  const Fill tier = fill();
  // Enough for a stripe of good length, and for the writer's next burst.
  return tier.used != 0 &&
         evict_unpinned_first(std::max(minus(tier.used, low_watermark(tier.size)), tier.size / 8 + 1), tier);
}

bool Evictor::give_up_tier() {
  const Fill tier = fill();
  return tier.used != 0 && evict(tier.used, true);
}

bool Evictor::step(Urgency /*urgency*/) {
  // So many hits take about 3 MiB.
  constexpr size_t kMostPendingHits = 1U << 16;
  const Fill tier = fill();
  store_hits(use_.catalog, use_.hot_tier, kMostPendingHits);
  evicting_ = tier.used > (evicting_ ? low_watermark(tier.size) : high_watermark(tier.size));
  return evicting_ && evict_unpinned_first(tier.used - low_watermark(tier.size), tier);
}

}  // namespace terrace
