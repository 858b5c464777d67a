#include "tiering/moves/regrouper.h"

#include <algorithm>
#include <bit>

#include "tiering/catalog/slices.h"
#include "tiering/store/parity_places.h"

namespace terrace {
namespace {

// Gives the column the first place that is free, and keeps the seats in order of id. Returns that place.
uint32_t add_seat(Stripe& group, const Stripe& column) {
  uint32_t place = 0;
  while (std::ranges::count(group.seats, place, &Seat::place) != 0) ++place;
  const auto at = std::ranges::lower_bound(group.seats, number(column.id), {}, &Seat::column);
  group.shards.insert(group.shards.begin() + (at - group.seats.begin()), column.shards.front());
  group.seats.insert(at, {number(column.id), place, column.geometry.shard_blocks});
  return place;
}

// The stripes whose parity or copies the change makes needless.
std::vector<StripePtr> replaced_by(Transaction& txn, const GroupChange& change) {
  std::vector<StripePtr> replaced;
  if (change.group != StripeId{}) replaced.push_back(txn.stripes().get(change.group));
  for (const StripeId column : change.joining) replaced.push_back(txn.stripes().get(column));
  return replaced;
}

// Unless a shard is lacking, in which case it takes all the others.
std::vector<DiskId> disks_used_by(const ParityWrite& write) {
  std::vector<DiskId> disks;
  disks.reserve(write.toggled.size());
  for (const ColumnRead& column : write.toggled) disks.push_back(column.holder->shards[column.shard].disk);
  for (const Stripe* stripe : {&write.group, write.base.get()}) {
    for (uint32_t shard = 0; stripe != nullptr && shard < stripe->geometry.m; ++shard)
      disks.push_back(stripe->shards[stripe->geometry.k + shard].disk);
  }
  return disks;
}

}  // namespace

bool Regrouper::is_sound(const Shard& shard) const {
  const MemberPtr member = use_.members.find(shard.disk);
  return member && member->readable() && !member->stalled() && !shard.damaged;
}

// The new group, without its id and its parity shards. It may have no columns.
std::optional<ParityWrite> Regrouper::draft(Transaction& txn, const GroupChange& change,
                                            Readiness readiness) {
  const auto sound = [this](const Shard& shard) { return is_sound(shard); };
  ParityWrite write{{.kind = StripeKind::kGroup}};
  Stripe& group = write.group;
  if (change.group != StripeId{}) {
    const StripePtr old = txn.stripes().find(change.group);
    if (!old) return std::nullopt;
    const bool is_whole = std::ranges::all_of(old->shards, sound) && txn.stripes().losses(old->id).empty();
    if (!is_whole && readiness != Readiness::kRepair) return std::nullopt;
    std::vector<ColumnRead> staying;
    for (uint32_t shard = 0; shard < old->seats.size(); ++shard) {
      const bool leaves = (old->dead_seats >> shard & 1) != 0 || old->owner_of(shard) == change.leaving;
      (leaves ? write.toggled : staying).push_back({old, shard, old->seats[shard].place});
      if (leaves) continue;
      if (old->shards[shard].disk == DiskId{}) return std::nullopt;
      group.seats.push_back(old->seats[shard]);
      group.shards.push_back(old->shards[shard]);
    }
    group.redundancy = old->redundancy;
    // Otherwise the old parity is of no use, or might hide what a column that stays has lost.
    if (is_whole && !staying.empty()) {
      write.base = old;
    } else {
      write.toggled = std::move(staying);
    }
  }
  for (const StripeId id : change.joining) {
    const StripePtr column = txn.stripes().find(id);
    if (!column || column->live_bytes == 0 || !is_sound(column->shards.front()) ||
        use_.open_stripes.is_held(id) || group.seats.size() == kMaxDataShards ||
        !txn.stripes().losses(id).empty())
      return std::nullopt;
    const StripePtr holder = txn.stripes().holder_of(column);
    write.toggled.push_back({holder, holder->shard_of(id), add_seat(group, *column)});
    group.redundancy = column->redundancy;
  }
  group.geometry = GroupHeader{group.redundancy, group.seats}.geometry();
  return write;
}

// Adds the parity shards. A member needs room for the file, and lasting room only for what it gains.
bool Regrouper::place(Transaction& txn, ParityWrite& write, const GroupChange& change, Readiness readiness) {
  Stripe& group = write.group;
  Space& space = use_.space(txn);
  ParityWish wish{.parity = group.geometry.m, .count = group.geometry.m};
  for (const Shard& shard : group.shards) {
    const MemberSpace* home = space.find(shard.disk);
    if (home == nullptr || std::ranges::count(wish.taken, home->record.slot) != 0) return false;
    wish.taken.push_back(home->record.slot);
  }
  std::map<DiskId, uint64_t> freed;
  std::map<DiskId, uint64_t> old_parity;
  for (const StripePtr& old : replaced_by(txn, change)) {
    for (uint32_t shard = old->geometry.k; shard < old->shards.size(); ++shard) {
      freed[old->shards[shard].disk] += old->shards[shard].bytes;
      if (old->is_group()) old_parity[old->shards[shard].disk] = old->shards[shard].bytes;
      wish.current.push_back(old->shards[shard].disk);
    }
    for (uint32_t shard = 0; shard < old->seats.size(); ++shard)
      freed[old->shards[shard].disk] += (old->dead_seats >> shard & 1) != 0 ? old->shards[shard].bytes : 0;
  }
  const uint64_t bytes = group.geometry.shard_bytes();
  const std::vector<Site> sites = place_parity(space, wish, [&](const MemberSpace& member) {
    const uint64_t kept = member.working_reserve / (readiness == Readiness::kRepair ? 2 : 1);
    return !member.member->stalled() && member.working_room >= bytes &&
           (bytes <= old_parity[member.record.id] ||
            member.working_room + freed[member.record.id] >= bytes + kept);
  });
  for (const Site& site : sites) group.shards.push_back({site.disk, bytes});
  const auto is_open = [&](DiskId disk) { return space.find(disk)->member->spindle().is_open_to_chores(); };
  return sites.size() == group.geometry.m &&
         (readiness != Readiness::kRoutine || std::ranges::all_of(disks_used_by(write), is_open));
}

std::optional<Regrouper::Plan> Regrouper::plan(const std::vector<GroupChange>& changes, Readiness readiness) {
  Plan plan;
  for (const GroupChange& change : changes) {
    const bool possible = use_.catalog.transact([&](Transaction& txn) {
      std::optional<ParityWrite> write = draft(txn, change, readiness);
      if (!write || write->group.seats.empty()) return write.has_value();
      if (!place(txn, *write, change, readiness)) return false;
      Stripe& group = write->group;
      group.id = txn.ledger().next<StripeId>(Account::kLastStripe);
      OpenStripe open{.id = group.id, .epoch = use_.members.roster()->epoch};
      for (uint32_t shard = group.geometry.k; shard < group.shards.size(); ++shard)
        open.disks.push_back(group.shards[shard].disk);
      plan.holds.push_back(use_.open_stripes.hold(open).hold);
      plan.holds.push_back(use_.claims.claim(open.disks, group.geometry.shard_bytes()));
      plan.writes.push_back(std::move(*write));
      return true;
    });
    if (!possible) return std::nullopt;
  }
  return plan;
}

// False if a disk has failed meanwhile, so that a column would be less safe in its new group than it is.
bool Regrouper::switch_over(Transaction& txn, const std::vector<GroupChange>& changes, const Plan& plan) {
  std::vector<Stripe> fresh;
  fresh.reserve(plan.writes.size());
  for (const ParityWrite& write : plan.writes) fresh.push_back(write.group);
  const auto is_all_there = [&](const Stripe& group) {
    return spare_shards(use_.members, group) == static_cast<int>(group.geometry.m);
  };
  const bool any_joins =
      std::ranges::any_of(changes, [](const GroupChange& change) { return !change.joining.empty(); });
  if (any_joins && !std::ranges::all_of(fresh, is_all_there)) return false;
  std::vector<StripeId> old_groups;
  std::vector<StripePtr> replaced;
  for (const GroupChange& change : changes) {
    std::ranges::copy(replaced_by(txn, change), std::back_inserter(replaced));
    if (change.group != StripeId{}) old_groups.push_back(change.group);
  }
  txn.stripes().regroup(old_groups, std::move(fresh));
  for (const StripePtr& old : replaced) {
    for (uint32_t shard = old->geometry.k; shard < old->shards.size(); ++shard) {
      if (old->shards[shard].disk != DiskId{})
        use_.discards.remove_later(txn, old->shards[shard].disk, {old->id, shard});
    }
  }
  return true;
}

uint64_t Regrouper::regroup(const std::vector<GroupChange>& changes, Readiness readiness) {
  std::vector<StripeId> named;
  for (const GroupChange& change : changes) {
    if (change.group != StripeId{}) named.push_back(change.group);
    named.insert(named.end(), change.joining.begin(), change.joining.end());
  }
  const StripeLocks::Held held = use_.locks.take_holders(use_.catalog, named);
  // A column has joined a group since the changes were chosen.
  const auto is_named = [&](StripeId id) { return std::ranges::count(named, id) != 0; };
  if (!std::ranges::all_of(held.holders, is_named)) return 0;
  const std::optional<Plan> planned = plan(changes, readiness);
  if (!planned) return 0;
  size_t written = 0;
  bool switched = false;
  const AtExit clean_up([&] {
    for (size_t i = 0; i < written && !switched; ++i) remove_parity(use_.members, planned->writes[i].group);
  });
  for (const ParityWrite& write : planned->writes) {
    ++written;
    write_parity(use_.members, use_.reader, write);
  }
  switched = use_.catalog.transact([&](Transaction& txn) { return switch_over(txn, changes, *planned); });
  if (!switched) return 0;
  uint64_t bytes = 0;
  for (const ParityWrite& write : planned->writes) bytes += write.group.geometry.shard_bytes();
  use_.activity.moved_bytes += bytes;
  return std::max<uint64_t>(bytes, kBlockBytes);
}

}  // namespace terrace
