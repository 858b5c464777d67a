// Empties a member: for `disk remove` and `disk replace`, which then take it out of the pool, and
// for the rebuild of one that has been away too long, which leaves it in.
#pragma once

#include "tiering/catalog/catalog_upkeep.h"
#include "tiering/jobs/job.h"
#include "tiering/jobs/reclaimer.h"
#include "tiering/moves/relocator.h"

namespace terrace {

class DrainJob final : public Job {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    CatalogUpkeep& upkeep;
    Guarded<Placer> placer;
    Claims& claims;
    const OpenStripes& open_stripes;
    ReadPins& pins;
    Committer& committer;
    const Mover& mover;
    StripeLocks& locks;
    Relocator& relocator;
    Reclaimer& reclaimer;
    const std::atomic<bool>& stopping;
  };
  explicit DrainJob(const Uses& uses) : use_(uses) {}
  JobStep step(JobRecord& record) override;
  std::string summary(const JobRecord& record) const override;
  void abandon(const JobRecord& record) override;

 private:
  bool waits_for_target(const JobRecord& record);
  std::vector<StripeId> next_batch(JobRecord& record, StripeId& reached);
  JobStep end_pass(JobRecord& record);
  bool give_up_shard(DiskId disk, StripeId listed, const std::set<ObjectId>& unreadable);
  JobStep retire_member(const JobRecord& record);
  void leave_roster(const JobRecord& record);
  uint64_t account(Account account, DiskId disk) const;

  const Uses use_;
  Evacuation left_in_pass_;
  bool returned_ = false;
  std::optional<Duration> target_away_since_;
  uint64_t epoch_at_last_pass_ = 0;
};

}  // namespace terrace
