// Moves shards to where they belong.
//
// It first adds up what each member would hold if every stripe were spread evenly over its level.
// One pass then follows each stripe's ranking, and a second evens out what chance left over. A shard
// moves only from a member above its share to one below, so nothing moves twice or in vain.
#pragma once

#include <map>
#include <optional>

#include "tiering/jobs/job.h"

namespace terrace {

class RebalanceJob final : public Job {
 public:
  using Job::Job;
  JobStep step(Catalog::Lock& lock, JobRecord& record) override;
  std::string summary(const JobRecord& record) const override;

 private:
  struct Layouts {
    Layout coded;
    Layout hot;
    const Layout* of(const Stripe& stripe) const;
  };
  Layouts layouts();
  void survey(JobRecord& record);
  bool is_misplaced(const Stripe& stripe, uint32_t shard);
  bool shares_domain(const Stripe& stripe, uint32_t shard);
  void note_crowded(const JobRecord& record, const std::vector<StripeId>& passed);
  std::optional<Relocation> find_move(const Layout& layout, const Stripe& stripe, const JobRecord& record);

  StripeId surveyed_through_{};
  bool surveyed_ = false;
  std::map<DiskId, double> surplus_;  // in bytes; negative for a member below its share
};

// Codes again the stripes that are narrower than their level, and then rebalances.
class RestripeJob final : public Job {
 public:
  using Job::Job;
  JobStep step(Catalog::Lock& lock, JobRecord& record) override;
  std::string summary(const JobRecord& record) const override;

 private:
  RebalanceJob rebalance_{tools_};
};

// The raw space that coding a stripe again, as wide as its level, would free.
uint64_t restripe_gain(const Layout& coded, const Stripe& stripe);

}  // namespace terrace
