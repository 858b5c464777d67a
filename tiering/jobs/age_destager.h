// Codes mirrored data that has not been written for `destage-after`, and soon what only snapshots hold.
#pragma once

#include "tiering/jobs/chore.h"
#include "tiering/moves/destager.h"

namespace terrace {

class AgeDestager final : public Chore {
 public:
  struct Uses {
    const Clock& clock;
    Catalog& catalog;
    Guarded<Space> space;
    const Mover& mover;
    Destager& destager;
  };
  explicit AgeDestager(const Uses& uses) : use_(uses) {}
  bool step(Urgency urgency) override;

 private:
  const Uses use_;
  std::optional<Duration> shadows_destaged_at_;
  Duration next_look_in_curfew_at_{};  // after a search in which all that was due had to wait for its disks
};

}  // namespace terrace
