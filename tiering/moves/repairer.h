// Verifies stripes from the disks, repairs what it can, and records what it cannot. Thread-safe.
#pragma once

#include <atomic>
#include <vector>

#include "tiering/moves/relocator.h"
#include "tiering/stripe/mend.h"

namespace terrace {

struct RepairOutcome {
  uint64_t read_bytes = 0;
  uint64_t repaired_shards = 0;
  ScrubGap gap = ScrubGap::kNone;
};

class Repairer {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    Guarded<HotTier> hot_tier;
    OpenStripes& open_stripes;
    StripeLocks& locks;
    Relocator& relocator;
  };
  explicit Repairer(const Uses& uses) : use_(uses) {}

  // A column stands for its group.
  RepairOutcome repair(const std::vector<StripeId>& stripes);
  // With `on`, only if the shard is still on that disk.
  void mark_damaged(Transaction& txn, ShardName name, std::optional<DiskId> on = std::nullopt);
  // The lowest stripe that has been marked since the last call.
  std::optional<StripeId> take_lowest_marked();

 private:
  // What is left to do for a stripe once its files have been mended.
  enum class Aftermath {
    kNone,
    kVacate,  // a shard could not be repaired in place
    kRecode,  // a shard was given up for good
  };
  void note_marked(StripeId id);
  void record_verdicts(const Mend& mend, bool was_held);
  Aftermath record_losses(const Mend& mend, RepairOutcome& outcome);

  const Uses use_;
  Mutex mutex_;
  std::optional<StripeId> lowest_marked_ GUARDED_BY(mutex_);
};

// The ids of the first of these stripes that take up to `bytes` on the members, and at least of one.
std::vector<StripeId> first_batch(const std::vector<StripePtr>& stripes, uint64_t bytes);

}  // namespace terrace
