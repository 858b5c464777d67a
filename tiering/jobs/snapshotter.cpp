#include "tiering/jobs/snapshotter.h"

#include <climits>

#include "tiering/base/text.h"
#include "tiering/catalog/slices.h"

namespace terrace {

void require_snapshot_name(std::string_view name) {
  const auto refuse_if = [&](bool wrong, const char* rule) {
    if (wrong) fail(EINVAL, "a snapshot cannot be called {}: {}", quote(name), rule);
  };
  refuse_if(name.empty() || name.size() > NAME_MAX, "a name has 1 to 255 bytes");
  refuse_if(name.find_first_of(std::string_view("/\0", 2)) != std::string_view::npos,
            "it becomes a directory's name, and so has no slash");
  refuse_if(name.find("..") != std::string_view::npos || name.starts_with('.') || name.ends_with('.'),
            "'A..B' is a range, so a name has no '..', and no '.' at either end");
  refuse_if(name.starts_with("@GMT-"), "names that begin with '@GMT-' are the snapshots' times");
  refuse_if(printable(name) != name, "it has characters that cannot be shown");
  refuse_if(name.starts_with('-'), "it would be taken for an option");
}

void Snapshotter::require_may_take(Transaction& txn, const std::string& name) const {
  use_.catalog.require_writable();
  if (txn.snapshots().find(name) != nullptr)
    fail(EEXIST, "there is already a snapshot {}: choose another name, or delete that one", quote(name));
  if (txn.snapshots().all().size() >= kMostSnapshots)
    fail(EMLINK, "a pool has at most {} snapshots: delete some", kMostSnapshots);
}

// The new snapshot is in the table already.
std::string Snapshotter::explain_lack_of_room(Transaction& txn) const {
  if (txn.snapshots().all().size() > 1)
    return "the pool is too full for a snapshot: delete files or snapshots, or add a disk";
  Space& space = use_.space(txn);
  return fmt::format(
      "the pool is too full for a first snapshot, which sets aside {} so that every file can still be "
      "deleted: "
      "delete files, or add a disk",
      format_size(space.cost_of_catalog(space.history_reserve())));
}

// Returns the count of directories that have been taken in, and whose children have been too.
uint64_t Snapshotter::spread_policies() {
  while (true) {
    const auto [taken_in, queued] = use_.catalog.transact([](Transaction& txn) {
      return std::pair(txn.policies().directories_taken_in(), txn.policies().queue_length());
    });
    if (queued == 0 || spread_through_ == taken_in) return spread_through_.emplace(taken_in);
    const AtExit turn = use_.turns.take(Task::kApplyingPolicies);
    use_.policy_applier.spread_all();
    spread_through_ = taken_in;
  }
}

Snapshot Snapshotter::take(const std::string& name, bool automatic) {
  if (!name.empty()) require_snapshot_name(name);
  TurnLock turn(taking_);
  use_.catalog.transact([&](Transaction& txn) { require_may_take(txn, name); });
  std::optional<Snapshot> taken;
  for (int tries_left = 100; !taken; --tries_left) {
    if (tries_left == 0)
      fail(EBUSY, "directories keep moving in from one that snapshots leave out: try again");
    // Both are done twice, so that writers are held up only for what has come during the first time.
    spread_policies();
    use_.syncer.flush_all();
    const AtExit closed = use_.fence.close();
    use_.syncer.flush_all();
    const uint64_t taken_in = spread_policies();
    taken = use_.gate.change(Growth::kNone, [&](Transaction& txn) -> std::optional<Snapshot> {
      use_.catalog.replicas().require_commits();
      if (txn.policies().directories_taken_in() != taken_in) return std::nullopt;
      const Snapshot& added = txn.snapshots().add(name, Timestamp::of(use_.clock.wall()).seconds, automatic);
      // By now that counts the room for the rows that it may keep.
      if (use_.space(txn).refuses_names()) use_.gate.make_room(Shortage::kSpace, explain_lack_of_room(txn));
      return added;
    });
  }
  turn.unlock();
  use_.committer.commit();
  return *taken;
}

void Snapshotter::remove(const std::vector<SnapshotId>& snapshots) {
  const auto require_free = [&](Transaction& txn, SnapshotId id) {
    use_.catalog.require_writable();
    if (held_(txn).contains(id))
      fail(EBUSY, "the snapshot {} is mounted: end that with 'terrace unmount'",
           quote(txn.snapshots().find(id)->name));
  };
  for_each(use_.catalog, snapshots, require_free);
  for_each(use_.catalog, snapshots, [&](Transaction& txn, SnapshotId id) {
    require_free(txn, id);
    if (txn.snapshots().find(id) != nullptr) txn.snapshots().remove(id);
  });
  use_.work_bell.ring();
  use_.committer.commit();
}

AtExit Snapshotter::hold(SnapshotId snapshot) {
  use_.catalog.transact([&](Transaction& txn) {
    if (txn.snapshots().find(snapshot) == nullptr) fail(ESTALE, "the snapshot has been deleted");
    held_(txn).insert(snapshot);
  });
  return AtExit([this, snapshot] {
    use_.catalog.transact([&](Transaction& txn) { held_(txn).erase(held_(txn).find(snapshot)); });
  });
}

bool Snapshotter::is_held(SnapshotId snapshot) {
  return use_.catalog.transact([&](Transaction& txn) { return held_(txn).contains(snapshot); });
}

void Snapshotter::note_trouble(const std::string& trouble) {
  use_.catalog.transact([&](Transaction& txn) { trouble_(txn) = trouble; });
}

std::string Snapshotter::trouble() {
  return use_.catalog.transact([&](Transaction& txn) { return trouble_(txn); });
}

}  // namespace terrace
