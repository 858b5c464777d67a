#include "tiering/pool/health.h"

#include <algorithm>

#include "tiering/jobs/restripe_job.h"
#include "tiering/pool/findings.h"
#include "tiering/pool/snapshot_space.h"

namespace terrace {
namespace {

DiskHealth disk_health(const MemberSpace& space) {
  Member& member = *space.member;
  const MemberView view = member.view();
  DiskHealth disk{space.record,
                  member_state_name(view.state),
                  view.cause,
                  space.nominal_bytes,
                  space.used_bytes,
                  member.counters().read_errors,
                  member.counters().write_errors,
                  member.counters().checksum_errors};
  disk.record.path = view.path;
  if (view.state != MemberState::kOnline) return disk;
  if (space.record.draining) disk.state = "draining";
  if (is_filled_by_others(space))
    disk.note = view.space.out_of_inodes ? "full: its filesystem has no free inodes"
                                         : "full: other files take its space";
  if (member.stalled()) disk.note = "slow: no answer for " + format_duration(member.stuck_for());
  return disk;
}

uint32_t failures_tolerated(Pool& pool, Transaction& txn, const std::vector<StripePtr>& damaged_stripes) {
  const Ledger& ledger = txn.ledger();
  if (ledger.get(Account::kRegroupingJob) != 0) return 0;
  const std::shared_ptr<const Roster> roster = pool.members().roster();
  std::set<uint32_t> lost_domains;
  std::set<uint32_t> replica_domains;
  for (const MemberSpace& space : pool.space(txn).members()) {
    if (!space.member->readable() && !space.record.vacated) lost_domains.insert(space.record.slot);
    if (space.member->readable() && space.record.replica) replica_domains.insert(space.record.slot);
  }
  const uint32_t usual = txn.inodes().get(kRootInode).policy.redundancy;
  const auto count = [](size_t number) { return static_cast<int64_t>(number); };
  int64_t spare = std::min(
      {count(std::min(usual, least_parity(ledger).value_or(usual))) - count(lost_domains.size()),
       count(replica_domains.size()) - 1, count(roster->redundancy) - count(pool.members().domains_away())});
  for (const StripePtr& stripe : damaged_stripes)
    spare = std::min<int64_t>(spare, spare_shards(pool.members(), *stripe));
  return static_cast<uint32_t>(std::max<int64_t>(spare, 0));
}

// From all stripes of a small pool, and from runs spread over the ids of a large one.
uint64_t estimate_restripe_gain(Pool& pool) {
  constexpr uint64_t kRuns = 16;
  constexpr size_t kRunLength = 128;
  Catalog& catalog = pool.catalog();
  const Layout layout =
      catalog.transact([&](Transaction& txn) { return pool.placer(txn).layout_for(StripeKind::kCoded); });
  const auto [raw_by_shape, last_stripe] = catalog.transact([](Transaction& txn) {
    return std::pair(txn.ledger().by_key(Account::kShapeRawBytes), txn.ledger().get(Account::kLastStripe));
  });
  uint64_t narrow_raw = 0;
  const auto is_narrow = [&](const Shape& shape) {
    return shape.kind == StripeKind::kCoded && layout.domains() != 0 &&
           shape.k < layout.levels().front().data_shards(shape.m);
  };
  for (const auto& [key, raw] : raw_by_shape) narrow_raw += is_narrow(Shape::of(key)) ? raw : 0;
  double gain = 0;
  double sampled = 0;
  StripeId cursor{};
  for (uint64_t run = 0; run < kRuns && narrow_raw != 0; ++run) {
    cursor = std::max(cursor, StripeId{last_stripe / kRuns * run});
    for (const StripePtr& stripe : stripes_by(catalog, &StripeTable::after, cursor, kRunLength)) {
      cursor = stripe->id;
      if (!is_narrow(stripe->shape())) continue;
      const uint32_t k = layout.levels().front().data_shards(stripe->geometry.m);
      gain += static_cast<double>(restripe_gain(layout, *stripe)) * k / (k + stripe->geometry.m);
      sampled += static_cast<double>(stripe->raw_bytes());
    }
  }
  return sampled == 0 ? 0 : static_cast<uint64_t>(gain / sampled * static_cast<double>(narrow_raw));
}

}  // namespace

const char* pool_state_name(PoolState state) {
  return std::array{"healthy", "degraded", "damaged"}.at(static_cast<size_t>(state));
}

const char* disk_class_name(DiskClass disk_class) {
  return std::array{"any", "hot", "cold"}.at(static_cast<size_t>(disk_class));
}

void HealthMonitor::read_tables(Health& health, Symptoms& symptoms) {
  constexpr size_t kMostDamagedLookedAt = 1000;
  Catalog& catalog = pool_.catalog();
  health.damaged = survey_.run(std::chrono::milliseconds(700));
  std::vector<StripePtr> damaged =
      holders_of(catalog, ids_of(stripes_by(catalog, &StripeTable::damaged, {}, kMostDamagedLookedAt)));
  std::erase_if(damaged, [](const StripePtr& stripe) { return stripe->primary_bytes == 0; });
  symptoms.damaged_stripes = damaged.size();
  // Before the room is read, which would otherwise be from a time when this was still true.
  symptoms.has_room_to_give = pool_.has_room_to_give();
  catalog.transact([&](Transaction& txn) {
    Space& space = pool_.space(txn);
    symptoms.underprotected = !txn.stripes().underprotected({}, 1).empty();
    symptoms.refuses_names = space.refuses_names();
    symptoms.fit = check_fit(txn.tables(), space);
    health.redundancy = txn.inodes().get(kRootInode).policy.redundancy;
    health.failures_tolerated = failures_tolerated(pool_, txn, damaged);
    health.policy_queue = txn.policies().queue_length();
    health.space = space.file_space(health.redundancy);
    health.snapshots = txn.ledger().get(Account::kSnapshots);
    health.snapshot_bytes = txn.ledger().get(Account::kHeldBytes);
    health.snapshot_catalog_bytes = cost_of_history(space, txn.ledger());
  });
  health.restripe_gain_bytes = estimate_restripe_gain(pool_);
  health.quotas = all_quotas(pool_);
}

Health HealthMonitor::report() {
  pool_.watch_members();
  const std::shared_ptr<const Roster> roster = pool_.members().roster();
  Health health{.name = roster->name, .pool = roster->pool, .writable = pool_.catalog().writable()};
  Symptoms symptoms;
  try {
    read_tables(health, symptoms);
  } catch (const Error& error) {
    // The state of the disks is worth showing even so.
    symptoms.catalog_error = error;
  }
  health.jobs = pool_.jobs().running();
  health.jobs_paused = pool_.scheduler().paused();
  health.holdups = pool_.scheduler().holdups();
  pool_.catalog().transact([&](Transaction& txn) {
    Space& space = pool_.space(txn);
    symptoms.members = space.members();
    symptoms.parity = space.parity_for(space.highest_redundancy());
    symptoms.heal_after = space.settings().heal_after();
    if (const uint64_t at = txn.ledger().get(Account::kScrubbedAt); at != 0) health.scrubbed_at = at;
  });
  for (const MemberSpace& space : symptoms.members) health.disks.push_back(disk_health(space));
  diagnose(pool_, symptoms, mount_point_, health);
  return health;
}

}  // namespace terrace
