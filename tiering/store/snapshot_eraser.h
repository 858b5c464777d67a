// Frees what only deleted snapshots saw. One thread at a time may use it.
//
// That is among what died from the oldest deleted snapshot on, and before the next one that is kept. After a
// restart it goes through those rows again.
#pragma once

#include "tiering/store/committer.h"

namespace terrace {

class SnapshotEraser {
 public:
  struct Uses {
    Catalog& catalog;
    Guarded<HotTier> hot_tier;
    Committer& committer;
  };
  explicit SnapshotEraser(const Uses& uses) : use_(uses) {}
  // False if nothing is left.
  bool step();

 private:
  // Of the rows that died from `from` on and before `to`, those that were born at `kept_before` or later go.
  struct Gap {
    SnapshotId kept_before{};
    SnapshotId from{};
    SnapshotId to{};
    bool operator==(const Gap&) const = default;
  };
  enum class Stage { kInodes, kEntries, kXattrs, kSums, kSnapshots };
  struct Pass {
    Gap gap;
    Stage stage = Stage::kInodes;
    // The last row that is done, in each table.
    std::pair<SnapshotId, InodeId> inode;
    OldEntry entry;
    OldXattr xattr;
    Life next_sum;
    uint64_t offset = 0;  // how far the next inode's shadow is done
  };
  bool advance(Transaction& txn, Pass& pass);
  // These take one small step, and are false at the end of their stage.
  bool erase_inode(Transaction& txn, Pass& pass);
  bool thin_shadow(Transaction& txn, InodeId shadow, Pass& pass);
  static bool erase_entry(Tables& tables, Pass& pass);
  static bool erase_xattr(Tables& tables, Pass& pass);
  static bool merge_sum(Tables& tables, Pass& pass);

  const Uses use_;
  Pass pass_;
};

}  // namespace terrace
