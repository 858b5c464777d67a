// Repairs the stripes in which damage was met, and gives full protection to what was written while
// too few disks were there.
#pragma once

#include "tiering/jobs/chore.h"
#include "tiering/moves/repairer.h"

namespace terrace {

class Healer final : public Chore {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    Guarded<Space> space;
    OpenStripes& open_stripes;
    StripeReader& reader;
    Mover& mover;
    Repairer& repairer;
  };
  explicit Healer(const Uses& uses) : use_(uses) {}
  bool step(Urgency urgency) override;

 private:
  bool repair_damaged();
  bool restore_protection();

  const Uses use_;
  // Each pass goes over its stripes once, and starts again when something has changed.
  StripeId damaged_cursor_{};
  StripeId underprotected_cursor_{};
  uint64_t epoch_ = 0;
  Duration next_pass_at_{};
};

}  // namespace terrace
