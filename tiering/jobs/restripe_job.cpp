#include "tiering/jobs/restripe_job.h"

#include <algorithm>

#include "tiering/catalog/slices.h"
#include "tiering/moves/stragglers.h"

namespace terrace {

uint64_t restripe_gain(const Layout& coded, const Stripe& stripe) {
  const Geometry& geometry = stripe.geometry;
  if (stripe.kind != StripeKind::kCoded || coded.domains() <= geometry.m) return 0;
  const uint32_t k = coded.level_at(stripe.altitude, geometry.m + 1).data_shards(geometry.m);
  return k > geometry.k ? geometry.m * geometry.shard_bytes() * (k - geometry.k) / k : 0;
}

JobStep RestripeJob::step(JobRecord& record) {
  constexpr size_t kStripesLookedAt = 512;
  // Bounds the memory of a step over very small files.
  constexpr size_t kMostRanges = 65'536;
  if (record.stage != JobStage::kStart) return rebalance_.step(record);
  const Layout layout = use_.catalog.transact(
      [&](Transaction& txn) { return use_.placer(txn).layout_for(StripeKind::kCoded); });
  const uint64_t most_bytes =
      use_.catalog.transact([&](Transaction& txn) { return use_.mover.step_bytes(txn); });
  std::vector<MoveRange> ranges;
  std::vector<StripeId> emptied;
  uint64_t live = 0;
  uint64_t recoded = 0;
  uint64_t passed_over = 0;
  StripeId reached = record.cursor;
  for (const StripePtr& stripe :
       stripes_by(use_.catalog, &StripeTable::after, record.cursor, kStripesLookedAt)) {
    if (stripe->id > record.last || live >= most_bytes || ranges.size() >= kMostRanges) break;
    reached = stripe->id;
    const bool narrow = restripe_gain(layout, *stripe) != 0;
    (narrow ? recoded : passed_over) += stripe->own_bytes();
    if (!narrow) continue;
    std::ranges::copy(ranges_in(use_.catalog, stripe->id), std::back_inserter(ranges));
    live += stripe->live_bytes;
    emptied.push_back(stripe->id);
  }
  if (reached == record.cursor) {
    use_.reclaimer.reclaim_all();
    record.stage = JobStage::kFollowingRanking;
    record.cursor = {};
    record.last = StripeId{
        use_.catalog.transact([](Transaction& txn) { return txn.ledger().get(Account::kLastStripe); })};
    return JobStep::kWorked;
  }
  MoveOutcome outcome = use_.mover.move(std::move(ranges), Repacking(Tier::kCoded));
  move_stragglers(use_.catalog, use_.mover, emptied, Repacking(Tier::kCoded), outcome);
  if (!outcome.waiting.empty())
    throw JobFailure(ENXIO, "too few disks can be written to keep the redundancy");
  if (live != 0 && !use_.catalog.transact([&](Transaction& txn) { return use_.mover.has_ample_room(txn); }))
    use_.reclaimer.reclaim_all();
  record.cursor = reached;
  record.done_bytes += recoded;
  record.total_bytes = minus(record.total_bytes, passed_over);
  return JobStep::kWorked;
}

std::string RestripeJob::summary(const JobRecord& record) const {
  return rebalance_.summary(record) + "; every stripe is as wide as its disks allow";
}

}  // namespace terrace
