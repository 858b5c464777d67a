#include "tiering/moves/repairer.h"

#include <algorithm>
#include <utility>

#include "tiering/base/log.h"
#include "tiering/catalog/slices.h"
#include "tiering/moves/cached_copies.h"

namespace terrace {
namespace {

// And not only dead bytes or cached copies.
bool loses_data(Catalog& catalog, const Mend& mend) {
  if (mend.losses.empty()) return false;
  const RangeSet needed = payload_of(catalog, *mend.stripe, extents_in(catalog, mend.stripe->id));
  return std::ranges::any_of(mend.losses, [&](const Loss& loss) {
    return !needed.spans({loss.position, loss.position + loss.length}).empty();
  });
}

}  // namespace

std::vector<StripeId> first_batch(const std::vector<StripePtr>& stripes, uint64_t bytes) {
  std::vector<StripeId> ids;
  uint64_t taken = 0;
  for (const StripePtr& stripe : stripes) {
    if (!ids.empty() && taken >= bytes) break;
    ids.push_back(stripe->id);
    taken += stripe->raw_bytes();
  }
  return ids;
}

void Repairer::note_marked(StripeId id) {
  const MutexLock lock(mutex_);
  lowest_marked_ = std::min(lowest_marked_.value_or(id), id);
}

std::optional<StripeId> Repairer::take_lowest_marked() {
  const MutexLock lock(mutex_);
  return std::exchange(lowest_marked_, std::nullopt);
}

void Repairer::mark_damaged(Transaction& txn, ShardName name, std::optional<DiskId> on) {
  const StripePtr stripe = txn.stripes().find(name.stripe);
  if (!stripe) return;
  const Shard& shard = stripe->shards.at(name.shard);
  if (shard.disk == DiskId{} || shard.disk != on.value_or(shard.disk) || shard.damaged) return;
  use_.open_stripes.close(name.stripe);
  txn.stripes().edit(name.stripe, [&](Stripe& edited) { edited.shards[name.shard].damaged = true; });
  note_marked(name.stripe);
}

void Repairer::record_verdicts(const Mend& mend, bool was_held) {
  const StripeId id = mend.stripe->id;
  use_.catalog.transact([&](Transaction& txn) {
    for (uint32_t shard = 0; shard < mend.verdicts.size(); ++shard) {
      const ShardVerdict verdict = mend.verdicts[shard];
      const StripePtr now = txn.stripes().get(id);
      const bool marked_since = now->shards[shard].damaged && !mend.stripe->shards[shard].damaged;
      if (verdict == ShardVerdict::kUnseen || marked_since) continue;
      // An append may have gone to a file that was deleted, and made again by the repair.
      const bool grown = verdict == ShardVerdict::kRepaired &&
                         (!use_.open_stripes.close(id) || was_held || now->geometry != mend.stripe->geometry);
      Shard judged = now->shards[shard];
      judged.damaged = verdict >= ShardVerdict::kDamaged || grown;
      judged.unsynced = verdict == ShardVerdict::kUnsynced || (judged.unsynced && judged.damaged);
      if (judged != now->shards[shard])
        txn.stripes().edit(id, [&](Stripe& stripe) { stripe.shards[shard] = judged; });
      if (grown) note_marked(id);
    }
  });
  if (mend.repaired_blocks != 0)
    log_info("repaired {} blocks of stripe {}", mend.repaired_blocks, number(id));
}

Repairer::Aftermath Repairer::record_losses(const Mend& mend, RepairOutcome& outcome) {
  const StripeId id = mend.stripe->id;
  const bool damaged = std::ranges::max(mend.verdicts) >= ShardVerdict::kDamaged;
  bool given_up = false;
  bool away = false;
  for (uint32_t shard = 0; shard < mend.verdicts.size(); ++shard) {
    if (mend.verdicts[shard] == ShardVerdict::kUnseen)
      (mend.stripe->shards[shard].disk == DiskId{} ? given_up : away) = true;
  }
  // What only an absent disk withholds is not lost. A damaged stripe is looked at again when one returns.
  std::vector<Loss> losses = damaged || given_up ? mend.losses : std::vector<Loss>();
  // A stripe that lacks a shard for good stays on record until its data has left it.
  if (given_up && losses.empty())
    losses = use_.catalog.transact([&](Transaction& txn) { return txn.stripes().losses(id); });
  drop_cached_copies(use_.catalog, use_.hot_tier, id, kAllCopies, losses);
  const bool data_is_lacking = loses_data(use_.catalog, mend);
  use_.catalog.transact([&](Transaction& txn) {
    const bool matters = given_up ? txn.stripes().get(id)->primary_bytes != 0 : data_is_lacking;
    txn.stripes().set_losses(id, matters ? losses : std::vector<Loss>());
  });
  if (away)
    outcome.gap =
        std::max(outcome.gap, !damaged && data_is_lacking ? ScrubGap::kDataAway : ScrubGap::kShardsAway);
  return given_up ? Aftermath::kRecode : damaged ? Aftermath::kVacate : Aftermath::kNone;
}

RepairOutcome Repairer::repair(const std::vector<StripeId>& stripes) {
  StripeLocks::Held locked = use_.locks.take_holders(use_.catalog, stripes);
  std::set<StripeId> held;  // these may have bytes that no extent points to yet
  std::vector<Mend> mends = collect_from<Mend>(
      use_.catalog, locked.holders, [&](Transaction& txn, StripeId id, std::vector<Mend>& found) {
        if (use_.open_stripes.is_held(id)) held.insert(id);
        if (const StripePtr stripe = txn.stripes().find(id); stripe && stripe->live_bytes != 0)
          found.push_back({stripe});
      });
  for (Mend& mend : mends) mend.live = find_live_blocks(use_.catalog, *mend.stripe);
  mend_stripes(use_.members, mends, true);

  RepairOutcome outcome;
  std::map<Aftermath, std::vector<StripeId>> left;
  for (const Mend& mend : mends) {
    outcome.read_bytes += mend.read_bytes;
    outcome.repaired_shards += std::ranges::count(mend.verdicts, ShardVerdict::kRepaired);
    record_verdicts(mend, held.contains(mend.stripe->id));
    // A group may be gone once it is unlocked, so it is named by its columns.
    std::ranges::copy(owners_in({mend.stripe}), std::back_inserter(left[record_losses(mend, outcome)]));
  }
  locked.locks = {};

  // What cannot be repaired in place moves, as far as it can be read: a cached copy may still have it.
  const auto is_damaged = [](Transaction&, const Stripe& stripe, uint32_t shard) {
    return stripe.shards[shard].damaged;
  };
  for (const StripeId id : ids_of(holders_of(use_.catalog, left[Aftermath::kVacate]))) {
    if (use_.relocator.vacate({id}, is_damaged).left_any())
      log_error("stripe {} could not be repaired in full", number(id));
  }
  Evacuation still_lost;
  use_.relocator.recode(left[Aftermath::kRecode], still_lost);
  return outcome;
}

}  // namespace terrace
