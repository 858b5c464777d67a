// Lets columns join and leave parity groups. Thread-safe.
//
// The new parity goes to new files, and one transaction then switches to it. So there is no write hole.
#pragma once

#include <vector>

#include "tiering/moves/discards.h"
#include "tiering/moves/stripe_locks.h"
#include "tiering/store/activity.h"
#include "tiering/store/claims.h"
#include "tiering/store/open_stripes.h"
#include "tiering/stripe/parity_write.h"

namespace terrace {

// Dead columns leave the group too.
struct GroupChange {
  StripeId group{};  // none for a new one
  // Lone columns; or one of another group, for which a second change has it leave.
  std::vector<StripeId> joining;
  StripeId leaving{};
};

enum class Readiness {
  kRoutine,  // only sound groups, and only with disks that are awake or may be woken
  kAsked,    // only sound groups
  kRepair,   // whatever can be read, and with half the reserve if need be
};

class Regrouper {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    Guarded<Space> space;
    Claims& claims;
    OpenStripes& open_stripes;
    StripeLocks& locks;
    StripeReader& reader;
    Discards& discards;
    Activity& activity;
  };
  explicit Regrouper(const Uses& uses) : use_(uses) {}

  // Makes all the changes or none. Returns about how much parity it has written, and 0 only if they cannot be
  // made as things are. Throws if a disk fails it. The caller holds no stripe's lock.
  uint64_t regroup(const std::vector<GroupChange>& changes, Readiness readiness);

 private:
  struct Plan {
    std::vector<ParityWrite> writes;
    std::vector<AtExit> holds;
  };

  std::optional<ParityWrite> draft(Transaction& txn, const GroupChange& change, Readiness readiness);
  bool place(Transaction& txn, ParityWrite& write, const GroupChange& change, Readiness readiness);
  std::optional<Plan> plan(const std::vector<GroupChange>& changes, Readiness readiness);
  bool switch_over(Transaction& txn, const std::vector<GroupChange>& changes, const Plan& plan);
  bool is_sound(const Shard& shard) const;

  const Uses use_;
};

}  // namespace terrace
