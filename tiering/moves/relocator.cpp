#include "tiering/moves/relocator.h"

#include <algorithm>
#include <utility>

#include "tiering/base/log.h"
#include "tiering/catalog/slices.h"
#include "tiering/moves/cached_copies.h"
#include "tiering/moves/leaving_home.h"
#include "tiering/moves/stragglers.h"
#include "tiering/stripe/shard_copy.h"

namespace terrace {
namespace {

// Leaves the bytes waiting, rather than put them on a disk that is being emptied, as a last resort.
class Evacuating final : public Repacking {
 public:
  using Repacking::Repacking;
  std::optional<Target> target(Space& space, const Policy& policy) const override {
    std::set<uint32_t> staying;
    for (const MemberSpace& member : space.members()) {
      if (member.takes_data()) staying.insert(member.record.slot);
    }
    return staying.size() <= policy.redundancy ? std::nullopt : Repacking::target(space, policy);
  }
  bool accepts(Space& space, const Stripe& fresh) const override {
    return std::ranges::none_of(fresh.shards, [&](const Shard& shard) {
      const MemberSpace* member = space.find(shard.disk);
      return member != nullptr && member->record.draining;
    });
  }
};

}  // namespace

LiveBlocks find_live_blocks(Catalog& catalog, const Stripe& stripe) {
  return live_blocks(stripe, stripe.hot() ? extents_in(catalog, stripe.id) : std::vector<Extent>());
}

bool Relocator::can_take(Transaction& txn, const Stripe& stripe, uint32_t shard, DiskId disk) const {
  Space& space = use_.space(txn);
  const MemberSpace* target = space.find(disk);
  const DiskId from = stripe.shards[shard].disk;
  if (target == nullptr || !(stripe.hot() ? target->takes_data() : target->takes_coded()) || from == disk)
    return false;
  // A disk's successor may get as full as that disk can have been.
  const bool succeeds = DiskId{txn.ledger().get(Account::kReplacedBy, number(from))} == disk;
  if (minus(target->working_room, succeeds ? 0 : target->working_reserve / 2) < stripe.shards[shard].bytes)
    return false;
  const uint32_t slot = target->record.slot;
  for (uint32_t other = 0; other < stripe.shards.size(); ++other) {
    const MemberSpace* holder = other == shard ? nullptr : space.find(stripe.shards[other].disk);
    if (holder != nullptr && holder->record.slot == slot) return false;
  }
  return true;
}

// The claim keeps one batch from filling a member twice.
Relocator::Planned Relocator::plan(const StripePtr& stripe, uint32_t shard, DiskId to) {
  return {stripe, shard, to, use_.claims.claim({to}, stripe->shards[shard].bytes)};
}

// The stripes are locked and closed, so they can only lose live bytes meanwhile.
uint64_t Relocator::copy(std::vector<Planned> plans, Refusals& refusals) {
  std::vector<StripeId> ids;
  std::vector<ShardCopy> copies;
  for (const Planned& one : plans) {
    ids.push_back(one.stripe->owner_of(one.shard));
    copies.push_back({one.stripe, one.shard, find_live_blocks(use_.catalog, *one.stripe)[one.shard], one.to});
  }
  use_.discards.release_if_any_of(ids);
  copy_shards(use_.members, use_.reader, copies);

  uint64_t moved = 0;
  for (size_t i = 0; i < copies.size(); ++i) {
    const ShardCopy& done = copies[i];
    if (done.error) {
      log_warning("cannot move a shard: {}", done.error->what());
      refusals[done.stripe->id].insert(done.unreadable ? DiskId{} : done.to);
      continue;
    }
    use_.catalog.transact([&](Transaction& txn) {
      txn.stripes().edit(done.stripe->id, [&](Stripe& stripe) {
        stripe.shards[done.shard] = {done.to, done.bytes};
      });
      use_.discards.remove_later(txn, done.stripe->shards[done.shard].disk,
                                 shard_name(*done.stripe, done.shard));
      txn.on_success([&] { plans[i].claim = {}; });
    });
    moved += done.bytes;
    use_.activity.moved_bytes += done.bytes;
  }
  return moved;
}

uint64_t Relocator::relocate(const std::vector<Relocation>& relocations) {
  std::vector<StripeId> ids;
  ids.reserve(relocations.size());
  for (const Relocation& one : relocations) ids.push_back(one.stripe);
  const StripeLocks::Held held = use_.locks.take_holders(use_.catalog, ids);
  Refusals ignored;
  return copy(collect_from<Planned>(
                  use_.catalog, relocations,
                  [&](Transaction& txn, const Relocation& one, std::vector<Planned>& plans) {
                    const StripePtr stripe = txn.stripes().find(one.stripe);
                    if (stripe && stripe->shards[one.shard].disk == one.from &&
                        can_take(txn, *stripe, one.shard, one.to) && use_.open_stripes.close(one.stripe))
                      plans.push_back(plan(stripe, one.shard, one.to));
                  }),
              ignored);
}

std::vector<uint32_t> Relocator::shards_to_go(Transaction& txn, const Stripe& stripe, const MustGo& must_go) {
  std::vector<uint32_t> going;
  for (uint32_t shard = 0; stripe.live_bytes != 0 && shard < stripe.shards.size(); ++shard) {
    if (stripe.shards[shard].disk != DiskId{} && must_go(txn, stripe, shard)) going.push_back(shard);
  }
  return going;
}

std::optional<uint32_t> Relocator::next_to_go(StripeId id, const MustGo& must_go) {
  std::vector<uint32_t> going;
  const StripePtr stripe = use_.catalog.transact([&](Transaction& txn) {
    StripePtr found = txn.stripes().find(id);
    going = found ? shards_to_go(txn, *found, must_go) : std::vector<uint32_t>();
    return found;
  });
  for (const uint32_t shard : going) {
    if (!stripe->hot()) return shard;
    // A cached copy that cannot be read is not worth making again.
    const MemberPtr member = use_.members.find(stripe->shards[shard].disk);
    if (!member || !member->readable() || stripe->shards[shard].damaged)
      drop_cached_copies(use_.catalog, use_.hot_tier, id, 1U << shard);
    if (!find_live_blocks(use_.catalog, *stripe)[shard].empty()) return shard;
    use_.catalog.transact(
        [&](Transaction& txn) { txn.stripes().edit(id, [](Stripe& edited) { edited.untidy = true; }); });
  }
  return std::nullopt;
}

void Relocator::recode(const std::vector<StripeId>& stripes, Evacuation& outcome) {
  std::map<Tier, std::vector<MoveRange>> ranges;
  std::map<Tier, std::vector<StripeId>> emptied;
  for (const StripeId id : stripes) {
    const StripePtr stripe = use_.catalog.transact([&](Transaction& txn) { return txn.stripes().find(id); });
    if (!stripe) continue;
    if (stripe->hot()) drop_cached_copies(use_.catalog, use_.hot_tier, id, kAllCopies);
    std::ranges::copy(ranges_in(use_.catalog, id), std::back_inserter(ranges[tier_of(*stripe)]));
    emptied[tier_of(*stripe)].push_back(id);
  }
  for (const auto& [tier, some] : ranges) {
    MoveOutcome moved = use_.mover.move(some, Evacuating(tier));
    move_stragglers(use_.catalog, use_.mover, emptied[tier], Evacuating(tier), moved);
    outcome.moved_bytes += moved.moved_bytes;
    outcome.unreadable.merge(moved.unreadable);
    outcome.too_few_disks = outcome.too_few_disks || !moved.waiting.empty();
  }
}

// As a rule only the columns that are in the way are written again, and then leave their groups. If a group
// cannot do without them, all its columns are.
void Relocator::recode_columns(const std::vector<StripePtr>& holders, const MustGo& must_go,
                               Evacuation& outcome) {
  std::vector<StripeId> in_the_way;
  for (const StripePtr& holder : holders) {
    const std::vector<uint32_t> going =
        use_.catalog.transact([&](Transaction& txn) { return shards_to_go(txn, *holder, must_go); });
    std::ranges::copy(send_columns_away(use_.catalog, use_.space, *holder, going),
                      std::back_inserter(in_the_way));
  }
  recode(in_the_way, outcome);
  const auto stuck_groups = [&] {
    std::vector<StripePtr> groups = holders_of(use_.catalog, owners_in(holders));
    std::erase_if(groups, [&](const StripePtr& group) {
      return !group->is_group() || use_.catalog.transact([&](Transaction& txn) {
        return shards_to_go(txn, *group, must_go).empty();
      });
    });
    return groups;
  };
  for (const StripePtr& group : stuck_groups()) {
    try {
      if (group->dead_seats != 0) use_.regrouper.regroup({{group->id}}, Readiness::kRepair);
    } catch (const Error& error) {
      if (error.code() == ECANCELED || is_host_trouble(error.code())) throw;
      log_warning("cannot write new parity: {}", error.what());
    }
  }
  recode(owners_in(stuck_groups()), outcome);
}

Evacuation Relocator::vacate(const std::vector<StripeId>& stripes, const MustGo& must_go, DiskId preferred) {
  Evacuation outcome;
  Refusals refusals;
  std::vector<StripeId> to_recode;
  std::vector<StripePtr> whole;
  StripeLocks::Held held = use_.locks.take_holders(use_.catalog, stripes);
  // Each round moves one shard of each stripe.
  for (std::vector<StripeId> rest = held.holders; !rest.empty();) {
    std::vector<Planned> round;
    for (const StripeId id : std::exchange(rest, {})) {
      const std::optional<uint32_t> shard = next_to_go(id, must_go);
      if (!shard) continue;
      const std::set<DiskId>& refused = refusals[id];
      use_.catalog.transact([&](Transaction& txn) {
        const StripePtr stripe = txn.stripes().get(id);
        if (!use_.open_stripes.close(id)) return void(outcome.in_use = true);
        std::optional<DiskId> to = preferred;
        if (refused.contains(preferred) || !can_take(txn, *stripe, *shard, preferred))
          to = use_.placer(txn).find_place(*stripe, *shard, refused);
        if (!to || refused.contains(DiskId{}))
          return stripe->is_whole() ? whole.push_back(stripe) : to_recode.push_back(id);
        round.push_back(plan(stripe, *shard, *to));
        rest.push_back(id);
      });
    }
    outcome.moved_bytes += copy(std::move(round), refusals);
  }
  held.locks = {};
  recode(to_recode, outcome);
  recode_columns(whole, must_go, outcome);
  return outcome;
}

}  // namespace terrace
