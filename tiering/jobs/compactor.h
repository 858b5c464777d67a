// Moves what is live out of the emptiest stripes, so that they die. Routinely it only touches
// stripes that are at least an eighth dead, which bounds the bytes written for each byte freed.
#pragma once

#include <map>
#include <vector>

#include "tiering/jobs/chore.h"
#include "tiering/jobs/mover.h"

namespace terrace {

class Compactor final : public Chore {
 public:
  explicit Compactor(Store& store) : store_(store) {}
  bool step(Catalog::Lock& lock, Urgency urgency) override;

 private:
  struct Totals {
    uint64_t coded_held = 0;
    uint64_t hot_held = 0;
    uint64_t hot_live = 0;
  };
  Totals totals() const;
  std::vector<StripePtr> choose(bool hot, uint32_t fill_below, Urgency urgency);
  bool compact_coded(Catalog::Lock& lock, Urgency urgency);
  bool compact_hot(Catalog::Lock& lock, Urgency urgency);
  void note_tried(StripeId id);
  void move(Catalog::Lock& lock, const std::vector<Move>& moves, const MoveOrder& order);

  Store& store_;
  // Stripes that compaction has written, or could not empty, with their live bytes then. Until they
  // lose some, moving them again would gain nothing, and might never end.
  std::map<StripeId, uint64_t> tried_;
  uint64_t tried_in_epoch_ = 0;
};

}  // namespace terrace
