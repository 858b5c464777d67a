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

std::string remark_on_clones(Catalog& catalog, uint64_t freed) {
  uint64_t shared = 0;
  for (const auto& entry :
       catalog.transact([](Transaction& txn) { return txn.ledger().by_key(Account::kShapeSharedBytes); }))
    shared += entry.second;
  if (shared == 0) return "";
  return fmt::format(" Up to {} of that may be shared with copies or restored files, and would stay.",
                     format_size(std::min(shared, freed)));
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
  if (diagnosis.health.snapshot_bytes == 0) return false;
  const SnapshotSpace space(diagnosis.catalog);
  const uint64_t total = diagnosis.health.space.total_bytes;
  if (space.freeing_bytes() > total / 50) {
    diagnosis.add(state, problem,
                  fmt::format("{} of deleted snapshots are being freed.", format_size(space.freeing_bytes())),
                  diagnosis.command_to_finish_work());
    return true;
  }
  const auto [count, freed] = space.oldest_that_free(total / 20);
  if (count == 0 || freed <= total / 1000) return false;
  diagnosis.add(state, problem,
                fmt::format("Snapshots hold {}, and keep any file of theirs that you delete. Deleting the "
                            "oldest{} frees {}; or add a disk.{}",
                            format_size(space.held_bytes()), count == 1 ? "" : fmt::format(" {}", count),
                            format_size(freed), remark_on_clones(diagnosis.catalog, freed)),
                diagnosis.command("snapshot delete") + " " +
                    range_word(space.snapshots().front(), space.snapshots().at(count - 1)));
  return true;
}

}  // namespace terrace
