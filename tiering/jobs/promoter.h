// Gives cached copies to coded objects that are read again and again.
#pragma once

#include <map>
#include <vector>

#include "tiering/jobs/chore.h"
#include "tiering/moves/mover.h"

namespace terrace {

class Promoter final : public Chore {
 public:
  struct Uses {
    const Clock& clock;
    Catalog& catalog;
    Guarded<Space> space;
    Guarded<HotTier> hot_tier;
    Mover& mover;
    Activity& activity;
  };
  explicit Promoter(const Uses& uses) : use_(uses) {}
  bool step(Urgency urgency) override;

 private:
  // The objects, by the number of copies that they are to have.
  std::map<uint32_t, std::vector<ObjectId>> take_batch(bool small);

  const Uses use_;
  uint64_t use_seen_ = 0;
  Duration quiet_at_{};
  Duration next_promotion_at_{};
};

}  // namespace terrace
