#include "tiering/jobs/absences.h"

#include <algorithm>

#include "tiering/catalog/slices.h"
#include "tiering/jobs/restripe_job.h"
#include "tiering/store/fit.h"

namespace terrace {

bool Absences::start_rebuild(Transaction& txn) {
  Space& pool_space = use_.space(txn);
  const auto now = static_cast<uint64_t>(Timestamp::of(use_.members.steady_wall()).seconds);
  const auto patience = static_cast<uint64_t>(Timestamp::of(pool_space.settings().heal_after()).seconds);
  for (const auto& [number_of_disk, since] : txn.ledger().by_key(Account::kAwaySince)) {
    const DiskId disk{number_of_disk};
    const MemberSpace* space = pool_space.find(disk);
    if (space == nullptr || space->member->writable() || space->record.vacated || now < since + patience)
      continue;
    // Nothing is wrong with such a disk.
    if (space->member->offline() || space->member->view().denied) continue;
    // One that failed or was cancelled is tried again only once the members have changed.
    const auto is_for_it = [&](const JobStatus& job) { return job.record.disk == disk; };
    const uint64_t epoch = use_.members.roster()->epoch;
    if (std::ranges::any_of(use_.list.running(), is_for_it) || rebuilt_in_epoch_[disk] == epoch) continue;
    if (!check_fit(txn.tables(), pool_space).fits()) continue;
    txn.ledger().set(Account::kWasRebuilt, 0, 1);
    use_.list.start(txn, {.kind = JobKind::kRebuild, .disk = disk});
    rebuilt_in_epoch_[disk] = epoch;
    return true;
  }
  return false;
}

// With more stripes than can be looked at in a moment, the job finds out.
bool Absences::may_have_narrow_stripes(StripeId after) {
  constexpr size_t kStripesLookedAt = 512;
  const Layout layout = use_.catalog.transact(
      [&](Transaction& txn) { return use_.placer(txn).layout_for(StripeKind::kCoded); });
  const std::vector<StripePtr> stripes =
      stripes_by(use_.catalog, &StripeTable::after, after, kStripesLookedAt);
  return stripes.size() == kStripesLookedAt || std::ranges::any_of(stripes, [&](const StripePtr& stripe) {
           return stripe->live_bytes != 0 && restripe_gain(layout, *stripe) != 0;
         });
}

bool Absences::may_restripe(Transaction& txn) {
  const auto moves_shards = [](const JobStatus& job) { return task_of(job.record.kind) == Task::kShardJob; };
  // Until it is swept, the old shards on a disk that has returned make it seem smaller.
  const auto is_ready = [&](const MemberSpace& space) {
    return space.takes_data() && use_.sweeper.has_swept(*space.member);
  };
  return txn.ledger().get(Account::kNarrowSince) != 0 &&
         std::ranges::all_of(use_.space(txn).members(), is_ready) &&
         std::ranges::none_of(use_.list.running(), moves_shards);
}

bool Absences::start_restripe() {
  const uint64_t since = use_.catalog.transact(
      [&](Transaction& txn) { return may_restripe(txn) ? txn.ledger().get(Account::kNarrowSince) : 0; });
  if (since == 0) return false;
  const StripeId before{since - 1};
  const bool narrow = may_have_narrow_stripes(before);
  return use_.catalog.transact([&](Transaction& txn) {
    if (!may_restripe(txn)) return false;
    // A restripe ends with a rebalance, which fills a disk that a rebuild has emptied.
    const bool due = narrow || txn.ledger().get(Account::kWasRebuilt) != 0;
    txn.ledger().set(Account::kNarrowSince, 0, 0);
    txn.ledger().set(Account::kWasRebuilt, 0, 0);
    if (due) use_.list.start(txn, {.kind = JobKind::kRestripe, .cursor = before});
    return due;
  });
}

bool Absences::step(Urgency /*urgency*/) {
  return use_.catalog.transact([&](Transaction& txn) { return start_rebuild(txn); }) || start_restripe();
}

}  // namespace terrace
