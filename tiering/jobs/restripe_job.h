// Codes again the stripes that are narrower than their level, and then rebalances.
#pragma once

#include "tiering/jobs/rebalance_job.h"

namespace terrace {

class RestripeJob final : public Job {
 public:
  struct Uses {
    Catalog& catalog;
    Guarded<Placer> placer;
    Mover& mover;
    Reclaimer& reclaimer;
  };
  RestripeJob(const Uses& uses, const RebalanceJob::Uses& for_rebalance)
      : use_(uses), rebalance_(for_rebalance) {}
  JobStep step(JobRecord& record) override;
  std::string summary(const JobRecord& record) const override;

 private:
  const Uses use_;
  RebalanceJob rebalance_;
};

// The raw space that coding a stripe again, as wide as its level, would free.
uint64_t restripe_gain(const Layout& coded, const Stripe& stripe);

}  // namespace terrace
