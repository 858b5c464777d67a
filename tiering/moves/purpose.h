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
  // Where the bytes of a file with this policy go. Empty if they must wait for more disks.
  virtual std::optional<Target> target(Space& space, const Policy& policy) const = 0;
  // Whether these bytes are to move at all.
  virtual bool wants(const Source& /*source*/) const { return true; }
  // Rewriting one file for its own sake would only scatter the others that share its bytes.
  virtual bool moves_clones() const { return true; }
  // Whether the stripe that has been written will do. If not, the bytes stay where they are.
  virtual bool accepts(Space& /*space*/, const Stripe& /*fresh*/) const { return true; }
  // Called once the catalog has the bytes in their new place. `replaced` is where they were read from.
  // Returns what the move does to the object's expiry, beside what a change of state does.
  virtual Touch finish(Tables& /*tables*/, Space& /*space*/, Object& /*object*/, const Target& /*target*/,
                       std::span<const Extent> /*replaced*/) const {
    return Touch::kNone;
  }
};

enum class Tier { kHot, kCoded };

inline Tier tier_of(const Stripe& stripe) { return stripe.hot() ? Tier::kHot : Tier::kCoded; }

// Writes bytes anew under their file's policy: for compaction, restriping and a new policy. If too few disks
// take coded data, they are mirrored.
class Repacking : public MovePurpose {
 public:
  explicit Repacking(Tier tier) : tier_(tier) {}

  std::optional<Target> target(Space& space, const Policy& policy) const override {
    return space.parity_for(policy.redundancy) < policy.redundancy
               ? std::nullopt
               : std::optional(best_target(space, policy));
  }

 protected:
  Target best_target(Space& space, const Policy& policy) const {
    const bool codes = tier_ == Tier::kCoded && space.can_code(policy.redundancy);
    if (!codes) return {StripeKind::kMirrored, policy.redundancy};
    // A new column needs room for its copies too. Without it, only a stripe can make room or restore
    // redundancy. The file is gathered again later.
    const bool has_room = policy.layout != FileLayout::kWhole ||
                          space.column_room(policy.redundancy, kReserveKeptFromColumns) >= kLeastShardBytes;
    return {has_room ? coded_kind(policy.layout) : StripeKind::kCoded, policy.redundancy, policy.compression};
  }

 private:
  Tier tier_;
};

// Codes a file's bytes so that they lie in order.
class Defragmenting : public Repacking {
 public:
  Defragmenting() : Repacking(Tier::kCoded) {}
  bool moves_clones() const override { return false; }
};

}  // namespace terrace
