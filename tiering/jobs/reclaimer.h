// Gives space back: deletes dead stripes and copies, punches holes in hot stripes, and frees large
// deleted files. Nothing is removed from a member before a durable commit has stopped pointing to
// it and every read that began earlier has ended.
#pragma once

#include <map>
#include <vector>

#include "tiering/jobs/chore.h"
#include "tiering/store/files.h"

namespace terrace {

class Reclaimer final : public Chore {
 public:
  Reclaimer(Store& store, Files& files) : store_(store), files_(files) {}
  bool step(Catalog::Lock& lock, Urgency urgency) override;

  // For a file that the catalog, as it is in memory, does not name.
  void remove_later(DiskId disk, ShardName name) { removals_[disk].push_back(name); }
  // Commits, and carries out all that waits. Call it before making a file for an existing stripe:
  // one of that name may be waiting to go.
  void release(Catalog::Lock& lock);

 private:
  struct Holes {
    DiskId disk{};
    ShardName name;
    std::vector<BlockRange> runs;
    uint64_t bytes_freed = 0;
  };
  bool tidy(StripeId id, Urgency urgency);
  void plan_holes(const Stripe& stripe, uint32_t shard, const std::vector<BlockRange>& live, Urgency urgency);

  Store& store_;
  Files& files_;
  std::map<DiskId, std::vector<ShardName>> removals_;
  std::vector<Holes> holes_;
  StripeId cursor_{};
  Duration next_pass_at_{};
};

}  // namespace terrace
