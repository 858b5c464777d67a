// Keeps the parity of whole files small. It takes dead columns out of their groups, finds groups for lone
// ones, and closes up the groups that deletions have thinned.
#pragma once

#include <deque>
#include <map>

#include "tiering/jobs/chore.h"
#include "tiering/jobs/seating.h"

namespace terrace {

class Grouper final : public Chore {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    Guarded<Space> space;
    Regrouper& regrouper;
    const Activity& activity;
    const std::atomic<bool>& stopping;
  };
  explicit Grouper(const Uses& uses) : use_(uses), seating_(uses.catalog, uses.space) {}
  bool step(Urgency urgency) override;
  // Makes all the full groups that lone columns allow. The caller holds the turn.
  void make_full_groups(const std::atomic<bool>& stop);

 private:
  // A pass goes over all that may need work, once.
  struct Pass {
    StripeId with_dead{};
    StripeId lone{};
    StripeFill thinned;
    std::map<DiskId, StripeId> on_homes;
    std::optional<std::deque<GroupChange>> full_groups;
    Urgency urgency{};
    bool has_worked = false;
    bool has_left_any = false;
  };

  // These six regroup once, and are false at the end of their part of the pass.
  bool advance();
  bool shed_dead();
  bool make_full_group();
  bool seat_lone();
  bool close_up();
  bool clear_homes_of_parity();
  bool is_closing_up_due();
  Readiness readiness() const;
  bool try_each(const std::vector<std::vector<GroupChange>>& options, Readiness readiness);

  const Uses use_;
  Seating seating_;

  Pass pass_;
  Duration resume_at_{};
  using State = std::pair<uint64_t, uint64_t>;  // the ledger's version, and the epoch
  State found_no_room_at_;
  std::optional<Error> failure_;  // the last of this pass
  // How much parity has been written since a pass has found no group to close up. Empty if none has.
  std::optional<uint64_t> written_since_vain_;
};

}  // namespace terrace
