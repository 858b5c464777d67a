// Moves whole shards between members, and codes a stripe again where no member can take one. Thread-safe.
#pragma once

#include <functional>
#include <map>
#include <set>
#include <vector>

#include "tiering/moves/discards.h"
#include "tiering/moves/mover.h"
#include "tiering/moves/regrouper.h"
#include "tiering/moves/stripe_locks.h"
#include "tiering/stripe/live_blocks.h"

namespace terrace {

struct Relocation {
  StripeId stripe{};
  uint32_t shard = 0;
  DiskId from{};
  DiskId to{};
};

struct Evacuation {
  uint64_t moved_bytes = 0;
  // What could not be moved.
  std::set<ObjectId> unreadable;
  bool too_few_disks = false;
  bool in_use = false;  // a writer holds a stripe: try again

  bool left_any() const { return !unreadable.empty() || too_few_disks || in_use; }
};

class Relocator {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    Guarded<Space> space;
    Guarded<Placer> placer;
    Guarded<HotTier> hot_tier;
    Claims& claims;
    OpenStripes& open_stripes;
    StripeLocks& locks;
    StripeReader& reader;
    Discards& discards;
    Mover& mover;
    Regrouper& regrouper;
    Activity& activity;
  };
  explicit Relocator(const Uses& uses) : use_(uses) {}

  // No two may be of one stripe. It passes over those that can no longer be made, and returns the bytes
  // moved.
  uint64_t relocate(const std::vector<Relocation>& relocations);

  // Takes every shard for which `must_go` holds off its member, to `preferred` if that can take it. A column
  // stands for its group here.
  using MustGo = std::function<bool(Transaction&, const Stripe&, uint32_t shard)>;
  Evacuation vacate(const std::vector<StripeId>& stripes, const MustGo& must_go, DiskId preferred = {});

  // Moves all that can be read of the stripes' data into new ones.
  void recode(const std::vector<StripeId>& stripes, Evacuation& outcome);

  // Whether the member could take the shard: class, domain and room.
  bool can_take(Transaction& txn, const Stripe& stripe, uint32_t shard, DiskId disk) const;

 private:
  struct Planned {
    StripePtr stripe;
    uint32_t shard = 0;
    DiskId to{};
    AtExit claim;
  };
  // By stripe, the members that have failed to take a shard. No member stands for a shard that is unreadable.
  using Refusals = std::map<StripeId, std::set<DiskId>>;
  Planned plan(const StripePtr& stripe, uint32_t shard, DiskId to);
  uint64_t copy(std::vector<Planned> plans, Refusals& refusals);
  static std::vector<uint32_t> shards_to_go(Transaction& txn, const Stripe& stripe, const MustGo& must_go);
  std::optional<uint32_t> next_to_go(StripeId id, const MustGo& must_go);
  void recode_columns(const std::vector<StripePtr>& holders, const MustGo& must_go, Evacuation& outcome);

  const Uses use_;
};

// What must be sound of each of the stripe's shards.
LiveBlocks find_live_blocks(Catalog& catalog, const Stripe& stripe);

}  // namespace terrace
