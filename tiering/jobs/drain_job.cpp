#include "tiering/jobs/drain_job.h"

#include <algorithm>
#include <utility>

#include "tiering/base/log.h"
#include "tiering/catalog/slices.h"
#include "tiering/stripe/member_files.h"

namespace terrace {

uint64_t DrainJob::account(Account account, DiskId disk) const {
  return use_.catalog.transact([&](Transaction& txn) { return txn.ledger().get(account, number(disk)); });
}

// Each pass takes stripes that can lose one more shard than those of the last, so the weakest come first.
std::vector<StripeId> DrainJob::next_batch(JobRecord& record, StripeId& reached) {
  constexpr size_t kStripesLookedAt = 512;
  // Copying a shard holds little of it in memory. Each batch ends with a sync, so it should be long.
  const uint64_t most_shard_bytes = 6 * use_.members.batch_bytes();
  const uint64_t most_recoded_bytes =
      use_.catalog.transact([&](Transaction& txn) { return use_.mover.step_bytes(txn); });
  const MemberPtr member = use_.members.find(record.disk);
  if (member && member->readable() && record.cursor == StripeId{}) record.spare_shards = kMaxParityShards;
  std::vector<StripeId> batch;
  uint64_t shard_bytes = 0;
  uint64_t recoded_bytes = 0;
  for (const StripePtr& listed :
       stripes_by(use_.catalog, stripes_on(record.disk), record.cursor, kStripesLookedAt)) {
    if (shard_bytes >= most_shard_bytes || recoded_bytes >= most_recoded_bytes) break;
    reached = listed->id;
    const StripePtr stripe = use_.catalog.transact(
        [&](Transaction& txn) { return txn.stripes().holder_of(txn.stripes().find(listed->id)); });
    if (!stripe || spare_shards(use_.members, *stripe) > static_cast<int>(record.spare_shards)) continue;
    const auto shard = std::ranges::find(stripe->shards, record.disk, &Shard::disk);
    if (shard == stripe->shards.end()) continue;
    batch.push_back(listed->id);
    const auto index = static_cast<uint32_t>(shard - stripe->shards.begin());
    shard_bytes += shard->bytes;
    const bool has_place = use_.catalog.transact([&](Transaction& txn) {
      return use_.relocator.can_take(txn, *stripe, index, record.target) ||
             use_.placer(txn).find_place(*stripe, index, {});
    });
    // A new column has a copy for a while.
    if (!has_place)
      recoded_bytes +=
          stripe->is_whole() ? stripe->geometry.m * shard->bytes + shard->bytes : stripe->live_bytes;
  }
  return batch;
}

// Going on would remove the old disk with nothing in its place.
bool DrainJob::waits_for_target(const JobRecord& record) {
  const std::optional<std::string> fault =
      use_.members.find(record.disk) ? fault_of_target(use_.members, record) : std::nullopt;
  const Duration now = use_.members.environment().clock.steady();
  target_away_since_ = fault ? std::optional(target_away_since_.value_or(now)) : std::nullopt;
  if (!fault) return false;
  if (now - target_away_since_.value_or(now) < use_.members.environment().failed_after) return true;
  throw JobFailure(ENXIO, fmt::format("{}, so disk {} stays in the pool. Reconnect it and give the command "
                                      "again, or see 'terrace status'",
                                      *fault, number(record.disk)));
}

JobStep DrainJob::step(JobRecord& record) {
  const MemberPtr member = use_.members.find(record.disk);
  returned_ = record.kind == JobKind::kRebuild && member && member->writable();
  if (returned_) return JobStep::kDone;
  if (waits_for_target(record)) return JobStep::kWaiting;
  if (record.kind != JobKind::kRebuild && member && !use_.members.roster()->find(record.disk)->draining)
    use_.catalog.change_roster([&](Roster& roster) { roster.find(record.disk)->draining = true; });

  StripeId reached = record.cursor;
  const std::vector<StripeId> batch = next_batch(record, reached);
  if (reached == record.cursor) return end_pass(record);
  const auto is_on_it = [&](Transaction&, const Stripe& stripe, uint32_t shard) {
    return stripe.shards[shard].disk == record.disk;
  };
  Evacuation done = use_.relocator.vacate(batch, is_on_it, record.target);
  if (account(Account::kAcceptsLoss, record.disk) != 0 && record.spare_shards >= kMaxParityShards &&
      !done.too_few_disks && !done.in_use) {
    const auto bereft = std::ranges::count_if(
        batch, [&](StripeId id) { return give_up_shard(record.disk, id, done.unreadable); });
    if (bereft != 0)
      log_warning("disk {} leaves although {} stripes cannot be read without it", number(record.disk),
                  bereft);
  }
  left_in_pass_.unreadable.merge(done.unreadable);
  left_in_pass_.too_few_disks = left_in_pass_.too_few_disks || done.too_few_disks;
  record.cursor = reached;
  if (!batch.empty() &&
      !use_.catalog.transact([&](Transaction& txn) { return use_.mover.has_ample_room(txn); }))
    use_.reclaimer.reclaim_all();
  record.done_bytes =
      std::max(record.done_bytes, minus(record.total_bytes, account(Account::kDiskBytes, record.disk)));
  return JobStep::kWorked;
}

// All that could be read has left the stripe. The rest stays in it, on record as lost, so that it gives EIO
// and never zeros. False if the stripe keeps its shard.
bool DrainJob::give_up_shard(DiskId disk, StripeId listed, const std::set<ObjectId>& unreadable) {
  const auto can_be_read = [&](DiskId other) {
    const MemberPtr member = use_.members.find(other);
    return member && member->readable();
  };
  const StripeLocks::Held held = use_.locks.take_holders(use_.catalog, {listed});
  const StripeId id = held.holders.empty() ? StripeId{} : held.holders.front();
  const StripePtr stripe = use_.catalog.transact([&](Transaction& txn) { return txn.stripes().find(id); });
  if (!stripe || stripe->primary_bytes == 0 || std::ranges::count(stripe->shards, disk, &Shard::disk) == 0)
    return false;
  // With the other disk back, this shard would give the data.
  const auto is_away = [&](const Shard& shard) { return shard.disk != DiskId{} && !can_be_read(shard.disk); };
  if (can_be_read(disk) && std::ranges::any_of(stripe->shards, is_away)) return false;
  const std::vector<Extent> extents = extents_in(use_.catalog, id);
  for (const Extent& extent : extents) {
    if (extent.layer != Layer::kPrimary || !unreadable.contains(extent.object)) return false;
  }
  std::vector<Loss> losses;
  for (const Span span : payload_of(use_.catalog, *stripe, extents).spans())
    losses.push_back({span.from, span.length()});
  use_.catalog.transact([&](Transaction& txn) {
    txn.stripes().edit(id,
                       [&](Stripe& edited) { *std::ranges::find(edited.shards, disk, &Shard::disk) = {}; });
    txn.stripes().set_losses(id, losses);
  });
  return true;
}

JobStep DrainJob::end_pass(JobRecord& record) {
  record.cursor = {};
  const Evacuation left = std::exchange(left_in_pass_, {});
  use_.reclaimer.reclaim_all();
  if (account(Account::kDiskShards, record.disk) == 0) return retire_member(record);
  if (record.spare_shards < kMaxParityShards) {
    ++record.spare_shards;
    return JobStep::kWorked;
  }
  // A disk that was lacking may have returned.
  const uint64_t epoch = use_.members.roster()->epoch;
  if (std::exchange(epoch_at_last_pass_, epoch) != epoch) return JobStep::kWorked;
  if (left.too_few_disks)
    throw JobFailure(ENXIO,
                     "too few of the other disks can be written, and have room, to keep the redundancy: see "
                     "'terrace status'");
  if (!left.unreadable.empty()) {
    throw JobFailure(
        EIO, fmt::format(
                 "some data cannot be read, so disk {} stays in the pool; all else has left it and is "
                 "protected. 'terrace status' names the byte ranges. Reconnect any disks that are away, or "
                 "overwrite or delete those ranges, and try again; or give them up with --accept-loss",
                 number(record.disk)));
  }
  return JobStep::kWaiting;  // a writer held a stripe
}

void DrainJob::leave_roster(const JobRecord& record) {
  use_.committer.commit();
  use_.upkeep.renew_replicas(use_.stopping);
  use_.catalog.change_roster([&](Roster& roster) {
    if (const std::optional<std::string> fault = fault_of_target(use_.members, record))
      fail(ENXIO, "{}", *fault);
    const auto replicas = std::ranges::count_if(
        roster.members, [&](const MemberRecord& one) { return one.replica && one.id != record.disk; });
    if (roster.find(record.disk)->replica && replicas <= roster.redundancy)
      fail(ENOSPC, "no other disk can take its catalog replica");
    roster.find(record.disk)->vacated = true;
    if (record.kind != JobKind::kRebuild)
      std::erase_if(roster.members, [&](const MemberRecord& one) { return one.id == record.disk; });
  });
}

JobStep DrainJob::retire_member(const JobRecord& record) {
  const MemberPtr member = use_.members.find(record.disk);
  if (!member) return JobStep::kDone;
  // A disk that returns meanwhile must get no shard, which nothing would then rebuild.
  const AtExit excluded = use_.claims.exclude(record.disk);
  const bool is_empty = use_.catalog.transact([&](Transaction& txn) {
    return txn.ledger().get(Account::kDiskShards, number(record.disk)) == 0 &&
           !use_.open_stripes.holds_any_on(record.disk) && use_.claims.claimed_on(record.disk) == 0;
  });
  if (!is_empty) return JobStep::kWaiting;
  use_.pins.await_earlier();
  leave_roster(record);
  if (record.kind == JobKind::kRebuild) return JobStep::kDone;
  try {
    if (member->writable())
      member->await(member->write(Lane::kBackground, 0, [](Volume& volume) { erase_member(volume.disk()); }));
  } catch (const Error& error) {
    log_warning("the disk has left the pool, but could not be emptied: {}", error.what());
  }
  member->close();
  use_.catalog.transact([&](Transaction& txn) {
    for (const Account account : {Account::kReadErrors, Account::kWriteErrors, Account::kChecksumErrors,
                                  Account::kAwaySince, Account::kSalvageDue, Account::kSalvageBase,
                                  Account::kLastCapacity, Account::kSalvagedColumns, Account::kAcceptsLoss}) {
      txn.ledger().set(account, number(record.disk), 0);
    }
  });
  return JobStep::kDone;
}

void DrainJob::abandon(const JobRecord& record) {
  use_.catalog.transact(
      [&](Transaction& txn) { txn.ledger().set(Account::kAcceptsLoss, number(record.disk), 0); });
  if (record.kind == JobKind::kRebuild || !use_.members.find(record.disk)) return;
  use_.catalog.change_roster([&](Roster& roster) { roster.find(record.disk)->draining = false; });
}

std::string DrainJob::summary(const JobRecord& record) const {
  if (returned_) return fmt::format("stopped, because disk {} is back", number(record.disk));
  if (record.kind == JobKind::kRebuild)
    return fmt::format("the data of disk {} is on the other disks again", number(record.disk));
  const bool lost_none = stripes_by(use_.catalog, &StripeTable::with_losses, {}, 1).empty();
  return fmt::format("disk {} has left the pool, and can be wiped{}", number(record.disk),
                     lost_none ? "" : ". 'terrace status' names the data that is lost");
}

}  // namespace terrace
