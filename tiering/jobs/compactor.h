// Moves what is live out of the emptiest stripes, so that they die. Routinely it only touches
// stripes that are at least an eighth dead, which bounds the bytes written for each byte freed.
// Before a write is refused it takes all that df has counted on, and for a promise also fuller stripes.
#pragma once

#include <vector>

#include "tiering/jobs/chore.h"
#include "tiering/moves/mover.h"

namespace terrace {

class Compactor final : public Chore {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    Guarded<Space> space;
    OpenStripes& open_stripes;
    Mover& mover;
    Activity& activity;
  };
  explicit Compactor(const Uses& uses) : use_(uses) {}
  bool step(Urgency urgency) override;

 private:
  std::vector<StripeFill> find_sparse(std::initializer_list<StripeKind> kinds, uint32_t fill_below);
  std::vector<StripeFill> find_nearly_full();
  std::vector<StripePtr> choose(const std::vector<StripeFill>& candidates, Urgency urgency);
  bool rewrite(const std::vector<StripePtr>& stripes, Urgency urgency);
  bool compact_coded(Urgency urgency);
  bool compact_hot(Urgency urgency);
  void move_out(const std::vector<StripePtr>& stripes, Layer layer, const MovePurpose& purpose);
  void note_tried(const std::vector<StripeId>& stripes);

  const Uses use_;
  uint64_t tried_in_epoch_ = 0;       // other members may make futile stripes worth another try
  uint64_t searched_in_vain_at_ = 0;  // the ledger's version when no fuller stripe was worth compacting
};

}  // namespace terrace
