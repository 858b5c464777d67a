#include <algorithm>

#include "tiering/base/text.h"
#include "tiering/jobs/snapshotter.h"
#include "tiering/pool/diagnosis.h"
#include "tiering/pool/snapshot_space.h"

namespace terrace {
namespace {

// The snapshots that see any of these lives, as ranges for a command.
std::string ranges_seeing(const std::vector<Snapshot>& snapshots, const std::set<Life>& lives) {
  RangeSet indexes;
  const auto count_up_to = [&](SnapshotId id) {
    return static_cast<uint64_t>(std::ranges::upper_bound(snapshots, id, {}, &Snapshot::id) -
                                 snapshots.begin());
  };
  for (const Life life : lives) {
    if (count_up_to(life.born) < count_up_to(life.died))
      indexes.add({count_up_to(life.born), count_up_to(life.died)});
  }
  std::string words;
  for (const Span span : indexes.spans())
    words += " " + range_word(snapshots[span.from], snapshots[span.to - 1]);
  return words;
}

uint64_t shared_bytes(Catalog& catalog) {
  uint64_t shared = 0;
  for (const auto& entry :
       catalog.transact([](Transaction& txn) { return txn.ledger().by_key(Account::kShapeSharedBytes); }))
    shared += entry.second;
  return shared;
}

// What deleting the oldest snapshots gives back.
struct Gain {
  size_t snapshots = 0;
  uint64_t data_bytes = 0;
  uint64_t catalog_bytes = 0;

  uint64_t bytes() const { return data_bytes + catalog_bytes; }
};

// The fewest that give so much, or else nine tenths of all that can be had. There must be one.
Gain oldest_that_free(Pool& pool, const SnapshotSpace& space, uint64_t wanted) {
  const auto [row_cost, reserve] = pool.catalog().transact([&](Transaction& txn) {
    return std::pair(cost_of_history(pool.space(txn), 1, false), cost_of_history(pool.space(txn), 0, true));
  });
  // The catalog shrinks only once a quarter of it is free.
  const uint64_t enough_to_shrink = pool.catalog().bytes() / 3;
  std::vector<Gain> gains;
  for (const Held& held : space.held_up_to_each()) {
    const auto rows = static_cast<uint64_t>(held.rows);
    gains.push_back({gains.size() + 1, static_cast<uint64_t>(held.bytes),
                     kHistoryRowBytes * rows >= enough_to_shrink ? rows * row_cost : 0});
  }
  // The reserve comes back only with the last snapshot, which is not given up for a little more.
  if (reserve > gains.back().bytes()) gains.back().catalog_bytes += reserve;
  const uint64_t enough = std::min(wanted, gains.back().bytes() - gains.back().bytes() / 10);
  return *std::ranges::find_if(gains, [&](const Gain& gain) { return gain.bytes() >= enough; });
}

}  // namespace

void diagnose_snapshots(Diagnosis& diagnosis) {
  if (const std::string trouble = diagnosis.pool.snapshotter().trouble(); !trouble.empty()) {
    diagnosis.add(PoolState::kHealthy,
                  fmt::format("The last automatic snapshot has failed: {}.", printable(trouble)),
                  "It is tried again every minute.", "");
  }
  const DamagedFiles& damaged = diagnosis.health.damaged;
  if (damaged.in_snapshots == 0) return;
  const std::vector<MemberPtr> members = diagnosis.members.all();
  const bool away = !std::ranges::all_of(members, &Member::readable);
  const bool is_lost = !away || std::ranges::any_of(members, [](const MemberPtr& member) {
    return !member->readable() && !member->view().denied;
  });
  diagnosis.add(
      is_lost ? PoolState::kDamaged : PoolState::kDegraded,
      fmt::format("{} in snapshots cannot be read whole. No live file has those bytes.",
                  damaged.in_snapshots == 1 ? "1 file" : fmt::format("{} files", damaged.in_snapshots)),
      away ? "They can be read again if the disks that are away return."
           : "Snapshots cannot be mended. Copy out of them what you need, and delete those that have the "
             "damage.",
      away || !diagnosis.catalog.writable()
          ? ""
          : diagnosis.command("snapshot delete") +
                ranges_seeing(SnapshotSpace(diagnosis.catalog).snapshots(), damaged.lives));
}

bool advise_deleting_snapshots(Diagnosis& diagnosis, PoolState state, const std::string& problem) {
  if (diagnosis.health.snapshot_bytes == 0 && diagnosis.health.snapshots == 0) return false;
  const SnapshotSpace space(diagnosis.catalog);
  const uint64_t total = diagnosis.health.space.total_bytes;
  if (space.freeing_bytes() > total / 50) {
    diagnosis.add(state, problem,
                  fmt::format("{} of deleted snapshots are being freed.", format_size(space.freeing_bytes())),
                  diagnosis.command_to_finish_work());
    return true;
  }
  if (space.snapshots().empty()) return false;
  const Gain gain = oldest_that_free(diagnosis.pool, space, total / 20);
  if (gain.bytes() <= total / 1000) return false;
  const uint64_t shared = std::min(shared_bytes(diagnosis.catalog), gain.data_bytes);
  const std::string range = range_word(space.snapshots().front(), space.snapshots().at(gain.snapshots - 1));
  std::string advice = fmt::format(
      "Snapshots hold {}, take about {} for the catalog, and keep any file of theirs that you delete. "
      "Deleting the "
      "oldest{} frees {}; or add a disk.",
      format_size(space.held_bytes()), format_size(diagnosis.health.snapshot_catalog_bytes),
      gain.snapshots == 1 ? "" : fmt::format(" {}", gain.snapshots), format_size(gain.bytes()));
  if (shared != 0)
    advice += fmt::format(" Up to {} of that may be shared with copies or restored files, and would stay.",
                          format_size(shared));
  // Deleting cannot be undone, so it is not the command to run if it may well free nothing, or takes
  // every snapshot and leaves the pool nearly full.
  const bool takes_all = gain.snapshots == space.snapshots().size();
  if (gain.bytes() - shared <= total / (takes_all ? 50 : 1000)) {
    diagnosis.add(state, problem, fmt::format("{} To try it, delete {}.", advice, printable(range)),
                  diagnosis.command("disk add") + " NEW-DISK");
  } else {
    diagnosis.add(state, problem, advice, diagnosis.command("snapshot delete") + " " + range);
  }
  return true;
}

}  // namespace terrace
