#include "tiering/jobs/rebalance_job.h"

#include <algorithm>
#include <utility>

#include "tiering/catalog/slices.h"

namespace terrace {
namespace {

bool in_level(const Level& level, const Site& site) {
  return std::ranges::binary_search(level.slots, site.slot);
}

// With an earlier shard.
bool shares_domain(Space& pool_space, const Stripe& stripe, uint32_t shard) {
  const MemberSpace* space = pool_space.find(stripe.shards[shard].disk);
  if (space == nullptr) return false;
  const uint32_t slot = space->record.slot;
  for (uint32_t other = 0; other < shard; ++other) {
    const MemberSpace* holder = pool_space.find(stripe.shards[other].disk);
    if (holder != nullptr && holder->record.slot == slot) return true;
  }
  return false;
}

// Against the rules, rather than only uneven: after a change of domain, class or size.
bool is_misplaced(Space& pool_space, const Stripe& stripe, uint32_t shard) {
  const MemberSpace* space = pool_space.find(stripe.shards[shard].disk);
  if (space == nullptr || !space->takes_data()) return false;
  return (!stripe.hot() && !space->takes_coded()) || space->used_bytes > space->nominal_bytes ||
         shares_domain(pool_space, stripe, shard);
}

template <typename Test>
bool any_shard(Space& space, const Stripe& stripe, Test test) {
  for (uint32_t shard = 0; shard < stripe.shards.size(); ++shard) {
    if (test(space, stripe, shard)) return true;
  }
  return false;
}

}  // namespace

// Null for a stripe that stays where it is.
const Layout* RebalanceJob::Layouts::of(const Stripe& stripe) const {
  const Layout& layout = stripe.hot() ? hot : coded;
  return layout.domains() != 0 && stripe.live_bytes != 0 && !stripe.is_whole() ? &layout : nullptr;
}

// Where the admin has given classes, the hot tier is not meant to be even.
RebalanceJob::Layouts RebalanceJob::layouts() {
  return use_.catalog.transact([&](Transaction& txn) {
    const bool classes = std::ranges::any_of(use_.space(txn).members(), [](const MemberSpace& space) {
      return space.record.disk_class != DiskClass::kAny;
    });
    Placer& placer = use_.placer(txn);
    return Layouts{placer.layout_for(StripeKind::kCoded),
                   classes ? Layout({}, 0) : placer.layout_for(StripeKind::kMirrored)};
  });
}

void RebalanceJob::survey(JobRecord& record) {
  constexpr size_t kStripesPerStep = 2048;
  const Layouts all = layouts();
  const std::vector<StripePtr> stripes =
      stripes_by(use_.catalog, &StripeTable::after, surveyed_through_, kStripesPerStep);
  std::map<std::pair<const Layout*, const Level*>, uint64_t> by_level;
  for (const StripePtr& stripe : stripes) {
    const Layout* layout = all.of(*stripe);
    if (layout == nullptr) continue;
    by_level[{layout, &layout->level_at(stripe->altitude, stripe->geometry.width())}] += stripe->raw_bytes();
    for (const Shard& shard : stripe->shards) surplus_[shard.disk] += static_cast<double>(shard.bytes);
  }
  for (const auto& [where, bytes] : by_level) {
    std::map<uint32_t, double> domain_capacity;
    for (const Site& site : where.first->sites())
      domain_capacity[site.slot] += static_cast<double>(site.capacity);
    const double per_domain = static_cast<double>(bytes) / static_cast<double>(where.second->slots.size());
    for (const Site& site : where.first->sites()) {
      if (in_level(*where.second, site))
        surplus_[site.disk] -= per_domain * static_cast<double>(site.capacity) / domain_capacity[site.slot];
    }
  }
  surveyed_ = stripes.empty() || stripes.back()->id >= record.last;
  if (!stripes.empty()) surveyed_through_ = stripes.back()->id;
  if (!surveyed_) return;
  record.total_bytes = record.done_bytes;
  for (const auto& [disk, surplus] : surplus_) {
    if (surplus < 0 && (record.target == DiskId{} || record.target == disk))
      record.total_bytes += static_cast<uint64_t>(-surplus);
  }
}

// What the last pass leaves with two shards in one domain is for a later job.
void RebalanceJob::note_crowded(const JobRecord& record, const std::vector<StripeId>& passed) {
  for_each(use_.catalog, passed, [&](Transaction& txn, StripeId id) {
    const uint64_t wanted = txn.ledger().get(Account::kRegroupingJob);
    if (wanted == 0 || wanted > number(record.id)) return;
    const StripePtr stripe = txn.stripes().holder_of(txn.stripes().find(id));
    if (stripe && stripe->primary_bytes != 0 && any_shard(use_.space(txn), *stripe, shares_domain))
      txn.ledger().set(Account::kRegroupingJob, 0, number(record.id) + 1);
  });
}

std::optional<Relocation> RebalanceJob::find_move(Transaction& txn, const Layout& layout,
                                                  const Stripe& stripe, const JobRecord& record) {
  // It waits to be written again, and may be the only copy of its bytes until then.
  if (stripe.geometry.m < stripe.redundancy) return std::nullopt;
  const bool ranks = record.stage == JobStage::kFollowingRanking;
  const Level& level = layout.level_at(stripe.altitude, stripe.geometry.width());
  const std::vector<Site> targets =
      ranks ? layout.choose(number(stripe.id), level, stripe.geometry.width(), 0) : layout.sites();
  std::optional<Relocation> best;
  double best_gain = 0;
  for (uint32_t shard = 0; shard < stripe.shards.size(); ++shard) {
    const Shard& from = stripe.shards[shard];
    const MemberSpace* source = use_.space(txn).find(from.disk);
    const double half = static_cast<double>(from.bytes) / 2;
    if (source == nullptr || !source->takes_data() || surplus_[from.disk] < half) continue;
    if (ranks && std::ranges::count(targets, from.disk, &Site::disk) != 0) continue;
    for (const Site& to : targets) {
      const double gain = surplus_[from.disk] - surplus_[to.disk] - 2 * half;
      if (!in_level(level, to) || (record.target != DiskId{} && record.target != to.disk) ||
          surplus_[to.disk] > -half)
        continue;
      if (gain <= best_gain || !use_.relocator.can_take(txn, stripe, shard, to.disk)) continue;
      best = {stripe.id, shard, from.disk, to.disk};
      best_gain = gain;
    }
  }
  return best;
}

RebalanceJob::Batch RebalanceJob::next_batch(const JobRecord& record) {
  constexpr size_t kStripesLookedAt = 512;
  const Layouts all = layouts();
  const uint64_t most_recoded_bytes =
      use_.catalog.transact([&](Transaction& txn) { return use_.mover.batch_bytes(txn); });
  Batch batch;
  std::vector<AtExit> claims;  // so that the batch does not fill a member twice
  for (const StripePtr& stripe :
       stripes_by(use_.catalog, &StripeTable::after, record.cursor, kStripesLookedAt)) {
    const uint64_t most_bytes = batch.misplaced.empty() ? use_.members.batch_bytes() : most_recoded_bytes;
    if (stripe->id > record.last || batch.bytes >= most_bytes) break;
    batch.passed.push_back(stripe->id);
    if (use_.catalog.transact([&](Transaction& txn) {
          const StripePtr holder =
              stripe->is_whole() ? txn.stripes().holder_of(txn.stripes().find(stripe->id)) : stripe;
          return holder && any_shard(use_.space(txn), *holder, is_misplaced);
        })) {
      batch.misplaced.push_back(stripe->id);
      batch.bytes += stripe->live_bytes;
      continue;
    }
    const Layout* layout = all.of(*stripe);
    if (layout == nullptr) continue;
    const std::optional<Relocation> move =
        use_.catalog.transact([&](Transaction& txn) { return find_move(txn, *layout, *stripe, record); });
    if (!move || !use_.open_stripes.close(stripe->id)) continue;
    const uint64_t bytes = stripe->shards[move->shard].bytes;
    surplus_[move->from] -= static_cast<double>(bytes);
    surplus_[move->to] += static_cast<double>(bytes);
    claims.push_back(use_.claims.claim({move->to}, bytes));
    batch.bytes += bytes;
    batch.moves.push_back(*move);
  }
  return batch;
}

JobStep RebalanceJob::end_pass(JobRecord& record) {
  use_.reclaimer.reclaim_all();
  // Moves may have failed, and stripes come and gone: the next pass adds up afresh.
  record.cursor = surveyed_through_ = {};
  record.last = StripeId{
      use_.catalog.transact([](Transaction& txn) { return txn.ledger().get(Account::kLastStripe); })};
  surveyed_ = false;
  surplus_.clear();
  if (std::exchange(record.stage, JobStage::kEveningOut) != JobStage::kEveningOut) return JobStep::kWorked;
  if (const std::optional<std::string> fault = fault_of_target(use_.members, record))
    throw JobFailure(ENXIO, *fault + ": see 'terrace status'");
  use_.catalog.transact([&](Transaction& txn) {
    if (txn.ledger().get(Account::kRegroupingJob) <= number(record.id))
      txn.ledger().set(Account::kRegroupingJob, 0, 0);
  });
  return JobStep::kDone;
}

JobStep RebalanceJob::step(JobRecord& record) {
  if (record.stage == JobStage::kStart) record.stage = JobStage::kFollowingRanking;
  // What was placed under the old domains must be in the catalog first.
  if (!surveyed_ && use_.open_stripes.holds_any_before(use_.members.roster()->epoch))
    return JobStep::kWaiting;
  if (homes_.step(record)) return JobStep::kWorked;
  if (!surveyed_) {
    survey(record);
    return JobStep::kWorked;
  }
  const Batch batch = next_batch(record);
  if (batch.passed.empty()) return end_pass(record);
  record.done_bytes += use_.relocator.relocate(batch.moves);
  const auto breaks_rules = [&](Transaction& txn, const Stripe& stripe, uint32_t shard) {
    return is_misplaced(use_.space(txn), stripe, shard);
  };
  const Evacuation evacuation = use_.relocator.vacate(batch.misplaced, breaks_rules);
  if (evacuation.too_few_disks)
    throw JobFailure(ENXIO, "too few disks can be written to keep the redundancy");
  // A member that is over its size limit must be seen to shrink.
  if (batch.bytes != 0 && (!batch.misplaced.empty() || !use_.catalog.transact([&](Transaction& txn) {
        return use_.mover.has_ample_room(txn);
      })))
    use_.reclaimer.reclaim_all();
  if (record.stage == JobStage::kEveningOut) note_crowded(record, batch.passed);
  record.done_bytes += evacuation.moved_bytes;
  record.cursor = batch.passed.back();
  return JobStep::kWorked;
}

std::string RebalanceJob::summary(const JobRecord& record) const {
  return record.done_bytes == 0 ? "nothing needed to move" : "moved " + format_size(record.done_bytes);
}

}  // namespace terrace
