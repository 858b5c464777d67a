// Passes a new redundancy on to what snapshots hold: a file's shadows, and a directory's deleted children.
// tiering/catalog/history_redundancy.h says which they get.
#pragma once

#include <optional>

#include "tiering/catalog/catalog.h"

namespace terrace {

class HistorySpreader {
 public:
  HistorySpreader(const Members& members, Catalog& catalog) : members_(members), catalog_(catalog) {}
  // False if there was nothing to do. The living children must have their policy by now.
  bool step();

 private:
  struct Progress {
    InodeId inode{};
    std::optional<uint32_t> redundancy;
    SnapshotId next_death{};
    uint64_t cookie = 0;
    SnapshotId next_child_death{};
    uint64_t rows = 0;  // in this step
  };
  static bool start_over_if_changed(Transaction& txn, InodeId inode, Progress& progress);
  static bool pass_to_next_child(Transaction& txn, Progress& progress);
  bool pass_to_next_version(Transaction& txn, Progress& progress) const;
  bool advance(Transaction& txn, Progress& progress) const;

  const Members& members_;
  Catalog& catalog_;
  Progress progress_;
};

}  // namespace terrace
