// StripeTable: keeps parity groups in step with their columns. Only a column's row has its file.
#include <algorithm>

#include "tiering/base/invariant.h"
#include "tiering/catalog/stripes.h"

namespace terrace {
namespace {

void show_column(Stripe& group, uint32_t shard, const Stripe& column) {
  group.shards[shard] = column.shards.front();
  group.dead_seats &= ~(1U << shard);
  group.dead_seats |= column.live_bytes == 0 ? 1U << shard : 0;
  group.live_bytes = 0;
  for (uint32_t seat = 0; seat < group.seats.size(); ++seat)
    group.live_bytes += (group.dead_seats >> seat & 1) != 0 ? 0 : group.file_bytes(seat);
  group.primary_bytes = group.live_bytes;
}

}  // namespace

void StripeTable::take_from_columns(Stripe& group) {
  group.geometry.is_group = true;
  ensure(group.seats.size() == group.geometry.k, "group {} lacks some of its columns", number(group.id));
  for (uint32_t shard = 0; shard < group.seats.size(); ++shard) {
    // A damaged catalog may name the group itself.
    const StripePtr column = group.owner_of(shard) < group.id ? find(group.owner_of(shard)) : nullptr;
    ensure(column && column->kind == StripeKind::kColumn && column->geometry.m == group.geometry.m,
           "group {} has a column that does not fit it", number(group.id));
    group.seats[shard].blocks = column->geometry.shard_blocks;
    show_column(group, shard, *column);
  }
  const GroupHeader header{group.geometry.m, group.seats};
  ensure(header.valid() && header.geometry() == group.geometry, "group {} has no valid geometry",
         number(group.id));
}

void StripeTable::keep_in_step(const Stripe& old, const Stripe& stripe) {
  for (uint32_t shard = 0; shard < stripe.seats.size(); ++shard) {
    if (stripe.shards[shard] == old.shards[shard]) continue;
    const StripePtr column = get(stripe.owner_of(shard));
    Stripe changed = *column;
    changed.shards.front() = stripe.shards[shard];
    put(column, std::make_shared<const Stripe>(std::move(changed)));
  }
  if (stripe.group == StripeId{} ||
      (stripe.shards == old.shards && (stripe.live_bytes == 0) == (old.live_bytes == 0)))
    return;
  const StripePtr group = get(stripe.group);
  Stripe changed = *group;
  show_column(changed, group->shard_of(stripe.id), stripe);
  put(group, std::make_shared<const Stripe>(std::move(changed)));
}

void StripeTable::regroup(const std::vector<StripeId>& old_groups, std::vector<Stripe> new_groups) {
  const auto move_column = [&](StripeId id, StripeId group) {
    const StripePtr column = get(id);
    Stripe changed = *column;
    changed.group = group;
    std::fill(changed.shards.begin() + 1, changed.shards.end(), Shard{});
    put(column, std::make_shared<const Stripe>(std::move(changed)));
  };
  std::set<StripeId> unseated;
  for (const StripeId id : old_groups) {
    const StripePtr group = get(id);
    for (const Seat& seat : group->seats) unseated.insert(StripeId{seat.column});
    erase(*group);
  }
  for (Stripe& group : new_groups) {
    take_from_columns(group);
    for (const Seat& seat : group.seats) {
      const StripeId column{seat.column};
      ensure(unseated.erase(column) != 0 || get(column)->group == StripeId{},
             "column {} was to be in two groups", seat.column);
      move_column(column, group.id);
      groups_.seat(seat, group.id);
    }
    put(nullptr, std::make_shared<const Stripe>(std::move(group)));
  }
  for (const StripeId column : unseated) {
    ensure(get(column)->live_bytes == 0, "column {} was to lose its parity", number(column));
    move_column(column, {});
    groups_.remove_column(column);
  }
}

}  // namespace terrace
