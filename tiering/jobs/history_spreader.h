// Passes a new redundancy on to what snapshots hold: a file's shadows, and a directory's deleted children.
// One that had a policy of its own keeps its redundancy.
#pragma once

#include "tiering/catalog/catalog.h"

namespace terrace {

class HistorySpreader {
 public:
  explicit HistorySpreader(Catalog& catalog) : catalog_(catalog) {}
  // False if there was nothing to do. The living children must have their policy by now.
  bool step();

 private:
  struct Progress {
    std::pair<InodeId, uint32_t> queued;
    SnapshotId next_death{};
    uint64_t cookie = 0;
    SnapshotId next_child_death{};
    uint64_t rows = 0;
  };
  static bool advance(Transaction& txn, Progress& progress);

  Catalog& catalog_;
  Progress progress_;
};

}  // namespace terrace
