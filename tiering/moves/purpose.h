// What makes one kind of move differ from another. The Mover does all that they have in common.
#pragma once

#include <optional>
#include <span>

#include "tiering/store/hot_tier.h"
#include "tiering/store/placer.h"
#include "tiering/store/sources.h"

namespace terrace {

// Its methods are called in transactions.
class MovePurpose {
 public:
  virtual ~MovePurpose() = default;
  // Where the bytes of a file with this redundancy go. Empty if they must wait for more disks.
  virtual std::optional<Target> target(Space& space, uint32_t redundancy) const = 0;
  // Whether these bytes are to move at all.
  virtual bool wants(const Source& /*source*/) const { return true; }
  // Whether the stripe that has been written will do. If not, the bytes stay where they are.
  virtual bool accepts(Space& /*space*/, const Stripe& /*fresh*/) const { return true; }
  // Called once the catalog has the bytes in their new place. `replaced` is where they were read from.
  // Returns what the move does to the object's expiry, beside what a change of state does.
  virtual Touch finish(Tables& /*tables*/, Space& /*space*/, Object& /*object*/, const Target& /*target*/,
                       std::span<const Extent> /*replaced*/) const {
    return Touch::kNone;
  }
};

// Gives bytes a new home under their file's policy: for compaction, restriping and a new policy. If too few
// disks take coded stripes, it is a mirrored one.
class Rehoming : public MovePurpose {
 public:
  explicit Rehoming(StripeKind kind) : kind_(kind) {}
  std::optional<Target> target(Space& space, uint32_t redundancy) const override {
    return space.parity_for(redundancy) < redundancy ? std::nullopt
                                                     : std::optional(best_target(space, redundancy));
  }

 protected:
  Target best_target(Space& space, uint32_t redundancy) const {
    return {space.can_code(redundancy) ? kind_ : StripeKind::kMirrored, redundancy};
  }

 private:
  StripeKind kind_;
};

}  // namespace terrace
