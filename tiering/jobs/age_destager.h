// Codes mirrored data that has not been written for `destage-after`.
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
};

}  // namespace terrace
