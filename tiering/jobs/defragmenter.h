// Keeps the promise of `fallocate` to files that are written in small, scattered pieces.
//
// Each piece costs a catalog row on every member, and a record and padding in its stripe. Once that
// has taken the allocations' margin, and goes on to take their room, this rewrites the pieces that
// adjoin as one.
#pragma once

#include <optional>

#include "tiering/moves/mover.h"
#include "tiering/store/gate.h"

namespace terrace {

class Defragmenter {
 public:
  struct Uses {
    Catalog& catalog;
    Guarded<Space> space;
    Guarded<ScatteredFiles> scattered;
    Mover& mover;
  };
  explicit Defragmenter(const Uses& uses) : use_(uses) {}
  // False if there is nothing to do, or no room to do it in.
  bool step();

 private:
  struct Place {
    InodeId inode{};
    uint64_t offset = 0;
  };
  uint64_t batch_if_due(Transaction& txn);
  std::optional<MoveRange> next_range(uint64_t most_bytes);

  const Uses use_;
  std::optional<Place> next_;  // while a pass over the scattered files is under way
  uint64_t reserved_at_last_pass_ = 0;
};

}  // namespace terrace
