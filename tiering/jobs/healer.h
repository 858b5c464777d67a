// Repairs the stripes in which damage was met, and gives full protection to what was written while
// too few disks were there.
#pragma once

#include <vector>

#include "tiering/jobs/chore.h"
#include "tiering/jobs/relocator.h"

namespace terrace {

struct RepairOutcome {
  uint64_t read_bytes = 0;
  uint64_t repaired_shards = 0;
  bool skipped = false;   // shards on disks that are away
  bool withheld = false;  // some data cannot be read without those
};

class Healer final : public Chore {
 public:
  Healer(Store& store, Reclaimer& reclaimer, Relocator& relocator)
      : store_(store), reclaimer_(reclaimer), relocator_(relocator) {}
  bool step(Catalog::Lock& lock, Urgency urgency) override;

  // Verifies the stripes from the disks, repairs what it can, and records what it cannot.
  RepairOutcome repair(Catalog::Lock& lock, const std::vector<StripeId>& stripes);
  void mark_damaged(ShardName name);

 private:
  bool repair_damaged(Catalog::Lock& lock);
  bool restore_protection(Catalog::Lock& lock);

  Store& store_;
  Reclaimer& reclaimer_;
  Relocator& relocator_;
  // Each pass goes over its stripes once, and starts again when something has changed.
  StripeId damaged_cursor_{};
  StripeId underprotected_cursor_{};
  uint64_t epoch_ = 0;
  Duration next_pass_at_{};
};

// Up to `bytes` of stripes on members, and at least one, from the front of `ids`.
std::vector<StripeId> first_batch(Catalog& catalog, std::vector<StripeId> ids, uint64_t bytes);

}  // namespace terrace
