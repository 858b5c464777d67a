// Takes and deletes snapshots. Changes are durable on return. Thread-safe.
//
// Taking one may have to make room, so background work must not do it.
#pragma once

#include <set>
#include <string>
#include <vector>

#include "tiering/jobs/policy_applier.h"
#include "tiering/jobs/tasks.h"
#include "tiering/store/fence.h"
#include "tiering/store/gate.h"

namespace terrace {

// Throws EINVAL, with the reason, unless an owner may give a snapshot this name.
void require_snapshot_name(std::string_view name);

class Snapshotter {
 public:
  struct Uses {
    const Clock& clock;
    Catalog& catalog;
    Guarded<Space> space;
    Fence& fence;
    Gate& gate;
    Syncer& syncer;
    Committer& committer;
    TaskTurns& turns;
    PolicyApplier& policy_applier;
    Bell& work_bell;
  };
  explicit Snapshotter(const Uses& uses) : use_(uses) {}

  // It has every write that returned before the call. With an empty name it is named for its time.
  Snapshot take(const std::string& name, bool automatic);
  // Works on a full pool. Those that are gone already are passed over. Throws EBUSY, before it deletes any,
  // if one is held. Their space is freed in the background.
  void remove(const std::vector<SnapshotId>& snapshots);

  // Keeps a snapshot from being deleted, until the result is destroyed. Throws ESTALE if it has been.
  [[nodiscard]] AtExit hold(SnapshotId snapshot);
  bool is_held(SnapshotId snapshot);

  // Why the last automatic snapshot has failed. Empty if it has not.
  void note_trouble(const std::string& trouble);
  std::string trouble();

 private:
  uint64_t spread_policies() REQUIRES(taking_);
  void require_may_take(Transaction& txn, const std::string& name) const;
  std::string explain_lack_of_room(Transaction& txn) const;

  const Uses use_;
  Turn taking_;
  std::optional<uint64_t> spread_through_ GUARDED_BY(taking_);  // see PolicyTable::directories_taken_in()
  GuardedValue<std::multiset<SnapshotId>> held_;
  GuardedValue<std::string> trouble_;
};

}  // namespace terrace
