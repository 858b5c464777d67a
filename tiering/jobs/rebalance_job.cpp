#include "tiering/jobs/rebalance_job.h"

#include <algorithm>

#include "tiering/jobs/tier_moves.h"

namespace terrace {
namespace {

// JobRecord::pass. A restripe comes before them all.
constexpr uint64_t kRankingPass = 1;
constexpr uint64_t kEveningPass = 2;

bool in_level(const Level& level, const Site& site) {
  return std::ranges::binary_search(level.slots, site.slot);
}

}  // namespace

uint64_t restripe_gain(const Layout& coded, const Stripe& stripe) {
  const Geometry& geometry = stripe.geometry;
  if (stripe.hot() || coded.domains() <= geometry.m) return 0;
  const uint32_t k = coded.level_at(stripe.altitude, geometry.m + 1).data_shards(geometry.m);
  return k > geometry.k ? geometry.m * geometry.shard_bytes() * (k - geometry.k) / k : 0;
}

// Null for a stripe that stays where it is.
const Layout* RebalanceJob::Layouts::of(const Stripe& stripe) const {
  const Layout& layout = stripe.hot() ? hot : coded;
  return layout.domains() != 0 && stripe.live_bytes != 0 ? &layout : nullptr;
}

// Where the admin has given classes, the hot tier is not meant to be even.
RebalanceJob::Layouts RebalanceJob::layouts() {
  const bool classes = std::ranges::any_of(store_.space.members(), [](const MemberSpace& space) {
    return space.record.disk_class != DiskClass::kAny;
  });
  return {store_.placer.layout_for(StripeKind::kCoded),
          classes ? Layout({}, 0) : store_.placer.layout_for(StripeKind::kMirrored)};
}

void RebalanceJob::survey(JobRecord& record) {
  const Layouts all = layouts();
  const std::vector<StripeId> ids = store_.catalog.stripes().after(surveyed_through_, 2048);
  std::map<std::pair<const Layout*, const Level*>, uint64_t> by_level;
  for (const StripeId id : ids) {
    const StripePtr stripe = store_.catalog.stripes().get(id);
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
  surveyed_ = ids.empty() || ids.back() >= record.last;
  if (!ids.empty()) surveyed_through_ = ids.back();
  if (!surveyed_) return;
  record.total_bytes = record.done_bytes;
  for (const auto& [disk, surplus] : surplus_) {
    if (surplus < 0 && (record.target == DiskId{} || record.target == disk))
      record.total_bytes += static_cast<uint64_t>(-surplus);
  }
}

// Against the rules, rather than only uneven: after a change of domain, class or size.
bool RebalanceJob::is_misplaced(const Stripe& stripe, uint32_t shard) {
  const MemberSpace* space = store_.space.find(stripe.shards[shard].disk);
  if (space == nullptr || !space->takes_data()) return false;
  return (!stripe.hot() && !space->takes_coded()) || space->used_bytes > space->nominal_bytes ||
         shares_domain(stripe, shard);
}

// With an earlier shard.
bool RebalanceJob::shares_domain(const Stripe& stripe, uint32_t shard) {
  const MemberSpace* space = store_.space.find(stripe.shards[shard].disk);
  for (uint32_t other = 0; other < shard && space != nullptr; ++other) {
    const MemberSpace* holder = store_.space.find(stripe.shards[other].disk);
    if (holder != nullptr && holder->record.slot == space->record.slot) return true;
  }
  return false;
}

// What the last pass leaves with two shards in one domain is for a later job.
void RebalanceJob::note_crowded(const JobRecord& record, const std::vector<StripeId>& passed) {
  Ledger& ledger = store_.catalog.ledger();
  const uint64_t wanted = ledger.get(Account::kRegroupingJob);
  if (wanted == 0 || wanted > number(record.id)) return;
  for (const StripeId id : passed) {
    const StripePtr stripe = store_.catalog.stripes().find(id);
    for (uint32_t shard = 0; stripe && stripe->primary_bytes != 0 && shard < stripe->shards.size(); ++shard) {
      if (shares_domain(*stripe, shard)) ledger.set(Account::kRegroupingJob, 0, number(record.id) + 1);
    }
  }
}

std::optional<Relocation> RebalanceJob::find_move(const Layout& layout, const Stripe& stripe,
                                                  const JobRecord& record) {
  // It waits to be written again, and may be the only copy of its bytes until then.
  if (stripe.geometry.m < stripe.redundancy) return std::nullopt;
  const Level& level = layout.level_at(stripe.altitude, stripe.geometry.width());
  std::vector<Site> targets = layout.sites();
  if (record.pass == kRankingPass)
    targets = layout.choose(number(stripe.id), level, stripe.geometry.width(), 0);
  std::optional<Relocation> best;
  double best_gain = 0;
  for (uint32_t shard = 0; shard < stripe.shards.size(); ++shard) {
    const Shard& from = stripe.shards[shard];
    const MemberSpace* source = store_.space.find(from.disk);
    const double half = static_cast<double>(from.bytes) / 2;
    if (source == nullptr || !source->takes_data() || surplus_[from.disk] < half) continue;
    if (record.pass == kRankingPass && std::ranges::count(targets, from.disk, &Site::disk) != 0) continue;
    for (const Site& to : targets) {
      const double gain = surplus_[from.disk] - surplus_[to.disk] - 2 * half;
      if (!in_level(level, to) || (record.target != DiskId{} && record.target != to.disk) ||
          surplus_[to.disk] > -half)
        continue;
      if (gain <= best_gain || !tools_.relocator.can_take(stripe, shard, to.disk)) continue;
      best = {stripe.id, shard, to.disk};
      best_gain = gain;
    }
  }
  return best;
}

JobStep RebalanceJob::step(Catalog::Lock& lock, JobRecord& record) {
  record.pass = std::max(record.pass, kRankingPass);
  // What was placed under the old domains must be in the catalog first.
  if (!surveyed_ && store_.open_stripes.holds_any_before(store_.members.roster()->epoch))
    return JobStep::kWaiting;
  if (!surveyed_) {
    survey(record);
    return JobStep::kWorked;
  }
  const Layouts all = layouts();
  std::vector<Relocation> moves;
  std::vector<StripeId> misplaced;
  std::vector<StripeId> passed;
  uint64_t bytes = 0;
  StripeId reached = record.cursor;
  {
    Claims claims(store_.space);
    for (const StripeId id : store_.catalog.stripes().after(record.cursor, 512)) {
      if (id > record.last || bytes >= kBatchBytes ||
          (!misplaced.empty() && bytes >= destage_batch_bytes(store_)))
        break;
      passed.push_back(reached = id);
      const StripePtr stripe = store_.catalog.stripes().get(id);
      uint32_t shard = 0;
      while (shard < stripe->shards.size() && !is_misplaced(*stripe, shard)) ++shard;
      if (shard < stripe->shards.size()) {
        misplaced.push_back(id);
        bytes += stripe->live_bytes;
        continue;
      }
      const Layout* layout = all.of(*stripe);
      const std::optional<Relocation> move =
          layout != nullptr ? find_move(*layout, *stripe, record) : std::nullopt;
      if (!move || !store_.open_stripes.close(id)) continue;
      const Shard& moving = stripe->shards[move->shard];
      surplus_[moving.disk] -= static_cast<double>(moving.bytes);
      surplus_[move->to] += static_cast<double>(moving.bytes);
      claims.add(move->to, moving.bytes);
      bytes += moving.bytes;
      moves.push_back(*move);
    }
  }
  if (reached == record.cursor) {
    reclaim(lock);
    // Moves may have failed, and stripes come and gone: the next pass adds up afresh.
    record.cursor = surveyed_through_ = {};
    record.last = StripeId{store_.catalog.ledger().get(Account::kLastStripe)};
    surveyed_ = false;
    surplus_.clear();
    if (record.pass++ < kEveningPass) return JobStep::kWorked;
    if (const std::optional<std::string> fault = fault_of_target(record))
      throw JobFailure(ENXIO, *fault + ": see 'terrace status'");
    Ledger& ledger = store_.catalog.ledger();
    if (ledger.get(Account::kRegroupingJob) <= number(record.id)) ledger.set(Account::kRegroupingJob, 0, 0);
    return JobStep::kDone;
  }

  const uint64_t moved_before = store_.hot_tier.activity().moved_bytes;
  tools_.relocator.relocate(lock, moves);
  const auto breaks_rules = [&](const Stripe& stripe, uint32_t shard) { return is_misplaced(stripe, shard); };
  if (tools_.relocator.vacate(lock, misplaced, breaks_rules).too_few_disks) {
    throw JobFailure(ENXIO, "too few disks can be written to keep the redundancy");
  }
  if (bytes != 0) reclaim(lock);
  if (record.pass == kEveningPass) note_crowded(record, passed);
  record.done_bytes += store_.hot_tier.activity().moved_bytes - moved_before;
  record.cursor = reached;
  return JobStep::kWorked;
}

std::string RebalanceJob::summary(const JobRecord& record) const {
  return record.done_bytes == 0 ? "nothing needed to move" : "moved " + format_size(record.done_bytes);
}

JobStep RestripeJob::step(Catalog::Lock& lock, JobRecord& record) {
  if (record.pass >= kRankingPass) return rebalance_.step(lock, record);
  const Layout layout = store_.placer.layout_for(StripeKind::kCoded);
  const uint64_t batch = destage_batch_bytes(store_);
  std::vector<Move> moves;
  uint64_t live = 0;
  uint64_t recoded = 0;
  uint64_t passed_over = 0;
  StripeId reached = record.cursor;
  for (const StripeId id : store_.catalog.stripes().after(record.cursor, 512)) {
    if (id > record.last || live >= batch) break;
    reached = id;
    const StripePtr stripe = store_.catalog.stripes().get(id);
    const bool narrow = restripe_gain(layout, *stripe) != 0;
    (narrow ? recoded : passed_over) += stripe->raw_bytes();
    if (!narrow) continue;
    std::ranges::copy(moves_out_of(store_.catalog, id), std::back_inserter(moves));
    live += stripe->live_bytes;
  }
  if (reached == record.cursor) {
    record.pass = kRankingPass;
    record.cursor = {};
    record.last = StripeId{store_.catalog.ledger().get(Account::kLastStripe)};
    return JobStep::kWorked;
  }
  if (!move_ranges(store_, lock, moves, {}).waiting.empty())
    throw JobFailure(ENXIO, "too few disks can be written to keep the redundancy");
  if (!moves.empty()) reclaim(lock);
  record.cursor = reached;
  record.done_bytes += recoded;
  record.total_bytes = minus(record.total_bytes, passed_over);
  return JobStep::kWorked;
}

std::string RestripeJob::summary(const JobRecord& record) const {
  return rebalance_.summary(record) + "; every stripe is as wide as its disks allow";
}

}  // namespace terrace
