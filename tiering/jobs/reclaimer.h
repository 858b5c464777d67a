// Gives space back: finds dead stripes, copies and blocks for Discards, and frees large deleted files and
// deleted snapshots.
#pragma once

#include "tiering/jobs/chore.h"
#include "tiering/jobs/tasks.h"
#include "tiering/moves/discards.h"
#include "tiering/moves/mover.h"
#include "tiering/moves/stripe_locks.h"
#include "tiering/store/file_eraser.h"
#include "tiering/store/snapshot_eraser.h"
#include "tiering/stripe/live_blocks.h"

namespace terrace {

class Reclaimer final : public Chore {
 public:
  struct Uses {
    const Clock& clock;
    Catalog& catalog;
    OpenStripes& open_stripes;
    StripeLocks& locks;
    Discards& discards;
    const Mover& mover;
    FileEraser& eraser;
    SnapshotEraser& snapshot_eraser;
    TaskTurns& turns;
    const std::atomic<bool>& stopping;
  };
  explicit Reclaimer(const Uses& uses) : use_(uses) {}
  bool step(Urgency urgency) override;
  // For a job: gives back all the space that is dead by now. It takes the turn itself.
  void reclaim_all();
  // Whether deleted data is yet to be given back. Any thread may ask.
  bool has_room_to_give() const;

 private:
  enum class Tidiness {
    kInUse,  // a writer holds the stripe
    kDone,
    kUnknown,  // its extents must be listed
  };
  bool tidy(StripeId id, Urgency urgency);
  bool tidy_some(Urgency urgency);
  Tidiness tidy_at_once(Transaction& txn, const Stripe& stripe, Urgency urgency);
  bool give_back(Transaction& txn, const Stripe& listed, const LiveBlocks& live,
                 const std::vector<Holes>& holes);

  const Uses use_;
  StripeId cursor_{};
  std::optional<Duration> last_pass_at_;
};

}  // namespace terrace
