#include "tiering/pool/snapshot_keeper.h"

#include <algorithm>

#include "tiering/jobs/snapshotter.h"

namespace terrace {
namespace {

using Taken = std::vector<std::pair<SnapshotId, int64_t>>;  // with their times, the oldest first

Taken automatic_snapshots(Catalog& catalog) {
  return catalog.transact([](Transaction& txn) {
    Taken found;
    for (const auto& [id, snapshot] : txn.snapshots().all()) {
      if (snapshot.automatic) found.emplace_back(id, snapshot.created_at);
    }
    return found;
  });
}

void prune_snapshots(Pool& pool, const Retention& retention) {
  const Taken taken = automatic_snapshots(pool.catalog());
  std::vector<int64_t> times(taken.size());
  std::ranges::transform(taken, times.begin(), &Taken::value_type::second);
  const std::vector<bool> kept = which_to_keep(retention, times);
  std::vector<SnapshotId> expired;
  for (size_t i = 0; i < taken.size(); ++i) {
    if (!kept[i] && !pool.snapshotter().is_held(taken[i].first)) expired.push_back(taken[i].first);
  }
  if (!expired.empty()) pool.snapshotter().remove(expired);
}

}  // namespace

Retention get_retention(Catalog& catalog) {
  return catalog.transact([](Transaction& txn) {
    Retention retention{};
    for (size_t period = 0; period < retention.size(); ++period)
      retention.at(period) = txn.ledger().get(Account::kSnapshotsKept, period);
    return retention;
  });
}

void set_retention(Pool& pool, const Retention& retention) {
  pool.catalog().transact([&](Transaction& txn) {
    pool.catalog().require_writable();
    for (size_t period = 0; period < retention.size(); ++period)
      txn.ledger().set(Account::kSnapshotsKept, period, retention.at(period));
  });
  pool.snapshotter().note_trouble("");
  pool.committer().commit();
}

void SnapshotKeeper::keep(const Retention& retention, Period period, int64_t period_now) {
  prune_snapshots(pool_, retention);
  const Taken taken = automatic_snapshots(pool_.catalog());
  if (!taken.empty() && period_number(period, taken.back().second) == period_now) return;
  gather_();
  const bool has_changed = taken.empty() || pool_.catalog().transact([&](Transaction& txn) {
    return SnapshotId{txn.ledger().get(Account::kLastChange)} >= taken.back().first ||
           !pool_.buffer(txn).files().empty();
  });
  if (!has_changed) return;
  pool_.snapshotter().take("", true);
  prune_snapshots(pool_, retention);
}

void SnapshotKeeper::step() {
  const Clock& clock = pool_.members().environment().clock;
  const Retention retention = get_retention(pool_.catalog());
  const auto* const shortest = std::ranges::find_if(retention, [](uint64_t count) { return count != 0; });
  if (shortest == retention.end()) pool_.snapshotter().note_trouble("");
  if (shortest == retention.end() || !pool_.catalog().writable() || clock.steady() < retry_at_) return;
  const auto period = static_cast<Period>(shortest - retention.begin());
  const std::pair now(retention, period_number(period, Timestamp::of(clock.wall()).seconds));
  if (now == looked_at_) return;
  try {
    keep(retention, period, now.second);
  } catch (const Error& error) {
    retry_at_ = clock.steady() + std::chrono::minutes(1);
    pool_.snapshotter().note_trouble(error.what());
    throw;
  }
  pool_.snapshotter().note_trouble("");
  looked_at_ = now;
}

}  // namespace terrace
