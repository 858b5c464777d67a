// Passes the policies of queued directories on to their children. Not thread-safe.
#pragma once

#include "tiering/catalog/catalog.h"

namespace terrace {

class PolicySpreader {
 public:
  explicit PolicySpreader(Catalog& catalog) : catalog_(catalog) {}
  // False if no directory is queued.
  bool step();

 private:
  struct Pass {
    InodeId done_through{};
    QueuedInode directory;  // the one that has been begun
    uint64_t cookie = 0;    // of its last child that is done
    bool ended = false;
    uint64_t rows = 0;  // in this step
  };
  static bool advance(Transaction& txn, Pass& pass);

  Catalog& catalog_;
  Pass pass_;
  uint64_t directories_seen_ = 0;  // how many had been queued when the pass began
};

}  // namespace terrace
