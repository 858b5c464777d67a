// `terrace tier`: destages, demotes or promotes a file or a tree. After a restart it walks the tree
// again, and finds nothing to do for what it has done.
#pragma once

#include <deque>
#include <optional>

#include "tiering/jobs/job.h"
#include "tiering/jobs/reclaimer.h"
#include "tiering/jobs/tree_walk.h"
#include "tiering/moves/destager.h"

namespace terrace {

class TierJob final : public Job {
 public:
  struct Uses {
    Catalog& catalog;
    Guarded<Space> space;
    Mover& mover;
    Destager& destager;
    Reclaimer& reclaimer;
    Activity& activity;
  };
  explicit TierJob(const Uses& uses) : use_(uses) {}
  JobStep step(JobRecord& record) override;
  std::string summary(const JobRecord& record) const override;

 private:
  void count_for_hot_tier(const Object& object, uint64_t hot_size);
  void measure(JobRecord& record);
  bool find_more(const JobRecord& record);
  JobStep finish();

  const Uses use_;
  std::optional<TreeWalk> walk_;
  bool measured_ = false;
  std::optional<ObjectId> last_held_ =
      ObjectId{};  // for the whole pool it goes on to shadows. Empty at their end
  uint64_t tree_bytes_ = 0;
  std::set<ObjectId> counted_;
  std::deque<Object> due_;  // found, and kept until a step has moved them
  MoveOutcome stuck_;
};

}  // namespace terrace
