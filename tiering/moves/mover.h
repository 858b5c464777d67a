// Moves bytes of objects into new stripes, in batches. Thread-safe: several moves may run at once.
//
// Each batch is planned in transactions, read and written with no lock, and then switched over for whatever
// is still current. Two batches are under way at once. The Reclaimer frees the old places.
#pragma once

#include <set>
#include <vector>

#include "tiering/moves/cargo.h"
#include "tiering/moves/traffic.h"
#include "tiering/store/committer.h"
#include "tiering/store/read_pins.h"

namespace terrace {

struct MoveOutcome {
  uint64_t moved_bytes = 0;
  std::set<ObjectId> unreadable;  // some of their bytes stayed where they are
  std::set<ObjectId> waiting;     // too few disks for their redundancy
  std::set<StripeId> written;

  bool is_stuck(ObjectId object) const { return unreadable.contains(object) || waiting.contains(object); }
};

class Mover {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    Guarded<Space> space;
    Guarded<HotTier> hot_tier;
    StripeReader& reader;
    ReadPins& pins;
    Depositor& depositor;
    Committer& committer;
    Activity& activity;
    const std::atomic<bool>& stopping;  // ends every move with ECANCELED
  };
  explicit Mover(const Uses& uses)
      : use_(uses), traffic_(uses.members.environment().execution, uses.activity.moving_bytes) {}

  // The ranges may overlap. After an error a part may have moved, and `outcome` tells of that part.
  void move(std::vector<MoveRange> ranges, const MovePurpose& purpose, MoveOutcome& outcome);
  MoveOutcome move(std::vector<MoveRange> ranges, const MovePurpose& purpose);

  // How much to move in one call, given the room that there is before the old places are free: one batch if
  // someone waits for it, and otherwise several.
  uint64_t batch_bytes(Transaction& txn) const;
  uint64_t step_bytes(Transaction& txn) const;
  // Whether long work can leave the freeing of old places to the background.
  bool has_ample_room(Transaction& txn) const;
  bool is_moving() const { return traffic_.bytes() != 0; }

 private:
  class Convoy;
  void move_together(const std::vector<MoveRange>& ranges, const MovePurpose& purpose, MoveOutcome& outcome);
  const Uses use_;
  Traffic traffic_;
};

// The ranges that take a stripe's extents of one layer out of it.
std::vector<MoveRange> ranges_in(Catalog& catalog, StripeId stripe, Layer layer = Layer::kPrimary);

}  // namespace terrace
