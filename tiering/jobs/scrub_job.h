// Verifies the catalog's replicas and then every stripe, from the disks themselves.
#pragma once

#include "tiering/jobs/job.h"
#include "tiering/jobs/reclaimer.h"
#include "tiering/moves/repairer.h"

namespace terrace {

class ScrubJob final : public Job {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    Guarded<Space> space;
    Repairer& repairer;
    Reclaimer& reclaimer;
  };
  explicit ScrubJob(const Uses& uses) : use_(uses) {}
  JobStep step(JobRecord& record) override;
  std::string summary(const JobRecord& record) const override;
  double least_seconds_left(const JobRecord& record) const override;

 private:
  struct Batch {
    std::vector<StripeId> stripes;
    std::set<StripeId> groups;
    StripeId reached{};
    uint64_t bytes = 0;
  };

  uint64_t rate() const;
  Batch next_batch(const std::vector<StripePtr>& listed, uint64_t most_bytes) const;
  void verify_catalog(JobRecord& record);
  bool repair_marked();
  JobStep finish(const JobRecord& record);

  const Uses use_;
  uint32_t next_page_ = 1;
  std::set<StripeId> groups_verified_;  // with one of their columns, before the cursor has reached them
  uint64_t repaired_ = 0;
  Duration resume_at_{};
};

}  // namespace terrace
