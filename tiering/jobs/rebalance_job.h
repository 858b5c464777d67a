// Moves shards to where they belong.
//
// It first adds up what each member would hold if every stripe were spread evenly over its level.
// One pass then follows each stripe's ranking, and a second evens out what chance left over. A shard
// moves only from a member above its share to one below, so nothing moves twice or in vain. Whole files come
// before all that, and are the HomeBalancer's.
#pragma once

#include <map>
#include <optional>

#include "tiering/jobs/home_balancer.h"
#include "tiering/jobs/job.h"
#include "tiering/jobs/reclaimer.h"
#include "tiering/moves/relocator.h"

namespace terrace {

class RebalanceJob final : public Job {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    Guarded<Space> space;
    Guarded<Placer> placer;
    Claims& claims;
    OpenStripes& open_stripes;
    Mover& mover;
    Relocator& relocator;
    Reclaimer& reclaimer;
  };
  explicit RebalanceJob(const Uses& uses)
      : use_(uses), homes_({uses.catalog, uses.space, uses.mover, uses.relocator, uses.reclaimer}) {}
  JobStep step(JobRecord& record) override;
  std::string summary(const JobRecord& record) const override;

 private:
  struct Layouts {
    Layout coded;
    Layout hot;
    const Layout* of(const Stripe& stripe) const;
  };
  struct Batch {
    std::vector<StripeId> passed;
    std::vector<Relocation> moves;
    std::vector<StripeId> misplaced;
    uint64_t bytes = 0;
  };
  Layouts layouts();
  void survey(JobRecord& record);
  Batch next_batch(const JobRecord& record);
  JobStep end_pass(JobRecord& record);
  void note_crowded(const JobRecord& record, const std::vector<StripeId>& passed);
  std::optional<Relocation> find_move(Transaction& txn, const Layout& layout, const Stripe& stripe,
                                      const JobRecord& record);

  const Uses use_;
  HomeBalancer homes_;
  StripeId surveyed_through_{};
  bool surveyed_ = false;
  std::map<DiskId, double> surplus_;  // in bytes; negative for a member below its share
};

}  // namespace terrace
