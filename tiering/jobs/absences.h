// Starts the jobs that a disk's absence calls for: a rebuild once it has been away for `heal-after`, and
// when all disks are there again a restripe, because what was written without it is narrower.
#pragma once

#include <map>

#include "tiering/jobs/job_list.h"
#include "tiering/jobs/sweeper.h"

namespace terrace {

class Absences final : public Chore {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    Guarded<Space> space;
    Guarded<Placer> placer;
    JobList& list;
    const Sweeper& sweeper;
  };
  explicit Absences(const Uses& uses) : use_(uses) {}
  bool step(Urgency urgency) override;

 private:
  bool start_rebuild(Transaction& txn);
  bool may_restripe(Transaction& txn);
  bool start_restripe();
  bool may_have_narrow_stripes(StripeId after);

  const Uses use_;
  std::map<DiskId, uint64_t> rebuilt_in_epoch_;
};

}  // namespace terrace
