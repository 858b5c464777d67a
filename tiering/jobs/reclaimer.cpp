#include "tiering/jobs/reclaimer.h"

#include <algorithm>
#include <utility>

#include "tiering/catalog/slices.h"
#include "tiering/jobs/share_count.h"
#include "tiering/moves/relocator.h"

namespace terrace {
namespace {

// Routine work waits until one part in so many of a shard can be freed. Urgent work takes the second.
constexpr uint64_t kRoutineShare = 8;
constexpr uint64_t kUrgentShare = 64;

std::optional<Holes> plan_holes(const Stripe& stripe, uint32_t shard, const std::vector<BlockRange>& live,
                                Urgency urgency) {
  // Each hole costs the member's filesystem a transaction, and all are punched again each time.
  const uint32_t least_run = urgency == Urgency::kRoutine ? 16 : 1;
  Holes holes{stripe.shards[shard].disk, {stripe.id, shard}};
  uint64_t kept = stripe.geometry.shard_bytes();
  uint32_t at = 1;
  const auto dead_until = [&](uint32_t end) {
    if (end - at >= least_run) kept -= holes.runs.emplace_back(BlockRange{at, end}).bytes();
  };
  for (const BlockRange run : live) {
    dead_until(run.first);
    at = run.end;
  }
  dead_until(stripe.geometry.shard_blocks + 1);
  holes.bytes_freed = minus(stripe.shards[shard].bytes, kept);
  const uint64_t least_bytes =
      stripe.shards[shard].bytes / (urgency == Urgency::kRoutine ? kRoutineShare : kUrgentShare);
  return holes.bytes_freed > least_bytes ? std::optional(std::move(holes)) : std::nullopt;
}

}  // namespace

Reclaimer::Tidiness Reclaimer::tidy_at_once(Transaction& txn, const Stripe& stripe, Urgency urgency) {
  if (use_.open_stripes.is_held(stripe.id)) return Tidiness::kInUse;
  if (stripe.live_bytes == 0) {
    ensure(txn.extents().in_stripe(stripe.id, {}, 1).empty(), "stripe {} is miscounted", number(stripe.id));
    use_.open_stripes.close(stripe.id);
    txn.stripes().remove(stripe.id);
    for (uint32_t shard = 0; shard < stripe.shards.size(); ++shard) {
      // A dead group leaves its columns to be freed by themselves.
      if (stripe.shards[shard].disk != DiskId{} && stripe.owner_of(shard) == stripe.id)
        use_.discards.remove_later(txn, stripe.shards[shard].disk, {stripe.id, shard});
    }
    return Tidiness::kDone;
  }
  // Listing its extents, perhaps tens of thousands, must have a chance of freeing something.
  const auto worth_a_look = [&](const Shard& shard) {
    return shard.disk != DiskId{} &&
           minus(stripe.raw_bytes(), stripe.live_bytes) >= shard.bytes / kRoutineShare;
  };
  if (stripe.hot() && (urgency != Urgency::kRoutine || std::ranges::any_of(stripe.shards, worth_a_look)))
    return Tidiness::kUnknown;
  txn.stripes().edit(stripe.id, [](Stripe& edited) { edited.untidy = edited.shared_bytes.has_value(); });
  return Tidiness::kDone;
}

// False if a writer has appended to the stripe since it was listed, or is doing so.
bool Reclaimer::give_back(Transaction& txn, const Stripe& listed, const LiveBlocks& live,
                          const std::vector<Holes>& holes) {
  if (use_.open_stripes.is_held(listed.id) || txn.stripes().get(listed.id)->geometry != listed.geometry)
    return false;
  std::vector<uint32_t> emptied;
  for (uint32_t shard = 0; shard < live.size(); ++shard) {
    if (listed.shards[shard].disk != DiskId{} && live[shard].empty()) emptied.push_back(shard);
  }
  if (!emptied.empty()) use_.open_stripes.close(listed.id);
  txn.stripes().edit(listed.id, [&](Stripe& edited) {
    for (const uint32_t shard : emptied) edited.shards[shard] = {};
    // What has died during the listing is for the next pass.
    edited.untidy = edited.live_bytes != listed.live_bytes;
  });
  for (const uint32_t shard : emptied)
    use_.discards.remove_later(txn, listed.shards[shard].disk, {listed.id, shard});
  for (const Holes& some : holes) use_.discards.punch_later(txn, some);
  return true;
}

bool Reclaimer::tidy(StripeId id, Urgency urgency) {
  // A routine pass comes again. Anyone who waits for the space also waits for a scrub of the stripe.
  const AtExit lock = urgency == Urgency::kRoutine ? use_.locks.try_take({id}) : use_.locks.take({id});
  if (!lock) return false;
  const auto [stripe, tidiness] = use_.catalog.transact([&](Transaction& txn) {
    // Regrouping may have come between.
    const StripePtr found = txn.stripes().find(id);
    return std::pair(
        found, found && found->group == StripeId{} ? tidy_at_once(txn, *found, urgency) : Tidiness::kDone);
  });
  if (tidiness != Tidiness::kUnknown) return tidiness == Tidiness::kDone;
  const Stripe& listed = *stripe;
  const LiveBlocks live = find_live_blocks(use_.catalog, listed);
  std::vector<Holes> holes;
  for (uint32_t shard = 0; shard < live.size(); ++shard) {
    if (listed.shards[shard].disk == DiskId{} || live[shard].empty()) continue;
    if (std::optional<Holes> some = plan_holes(listed, shard, live[shard], urgency))
      holes.push_back(std::move(*some));
  }
  return use_.catalog.transact([&](Transaction& txn) { return give_back(txn, listed, live, holes); });
}

bool Reclaimer::step(Urgency urgency) {
  if (urgency != Urgency::kRoutine) use_.eraser.hurry();
  if (use_.eraser.step()) return true;
  // That can take minutes, so what it has freed is given back meanwhile.
  const bool erased = use_.snapshot_eraser.step();
  return tidy_some(urgency) || erased;
}

bool Reclaimer::tidy_some(Urgency urgency) {
  constexpr size_t kStripesPerStep = 256;
  // Every pass commits, so routine ones wait for more to gather.
  constexpr Duration kRoutinePause = std::chrono::seconds(1);
  // It also costs every disk some seeks, so it waits longer for a move that does not need the room.
  constexpr Duration kPauseDuringMove = std::chrono::seconds(10);
  const Duration now = use_.clock.steady();
  if (urgency == Urgency::kRoutine && cursor_ == StripeId{}) {
    const auto has_ample_room = [&] {
      return use_.catalog.transact([&](Transaction& txn) { return use_.mover.has_ample_room(txn); });
    };
    const bool can_wait = use_.mover.is_moving() && has_ample_room();
    // The old parity of a group that was written again would keep a nearly full pool looking full.
    if (last_pass_at_ && now < *last_pass_at_ + (can_wait ? kPauseDuringMove : kRoutinePause))
      return use_.discards.has_work() && !has_ample_room() && use_.discards.release();
  }
  bool worked = use_.discards.release();
  const StripeId from = std::exchange(cursor_, {});
  const std::vector<StripePtr> untidy = stripes_by(use_.catalog, &StripeTable::untidy, from, kStripesPerStep);
  for (const StripePtr& stripe : untidy) {
    // A column in a group gives nothing back by itself, even if it is dead.
    const bool only_counts = stripe->group != StripeId{} || (stripe->shared_bytes && stripe->live_bytes != 0);
    worked = (only_counts ? count_shares(use_.catalog, stripe->id) : tidy(stripe->id, urgency)) || worked;
  }
  if (untidy.size() == kStripesPerStep) cursor_ = untidy.back()->id;
  last_pass_at_ = now;
  use_.discards.release();
  return worked || from != StripeId{};
}

void Reclaimer::reclaim_all() {
  // Users may make dead space as fast as it is given back.
  constexpr int kMostSteps = 64;
  for (int steps = 0; steps < kMostSteps && !use_.stopping; ++steps) {
    const AtExit turn = use_.turns.take(Task::kReclaiming);
    if (!step(Urgency::kNow)) return;
  }
}

// In the order in which the data passes, so that none slips through between the looks.
bool Reclaimer::has_room_to_give() const {
  constexpr size_t kLookedAt = 256;
  const auto is_dead = [&](const StripePtr& stripe) {
    return stripe->live_bytes == 0 && stripe->group == StripeId{} && !use_.open_stripes.is_held(stripe->id);
  };
  return use_.eraser.has_work() ||
         std::ranges::any_of(stripes_by(use_.catalog, &StripeTable::untidy, {}, kLookedAt), is_dead) ||
         use_.discards.has_work();
}

}  // namespace terrace
