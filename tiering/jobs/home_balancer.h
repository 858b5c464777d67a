// Rebalances whole files. One pass moves their parity to the domains that are meant for it. A second moves
// files, whole, off those and off the homes that are fuller than the others.
#pragma once

#include <deque>

#include "tiering/catalog/job_table.h"
#include "tiering/jobs/reclaimer.h"
#include "tiering/moves/relocator.h"

namespace terrace {

class HomeBalancer {
 public:
  struct Uses {
    Catalog& catalog;
    Guarded<Space> space;
    Mover& mover;
    Relocator& relocator;
    Reclaimer& reclaimer;
  };
  explicit HomeBalancer(const Uses& uses) : use_(uses) {}

  // False once it is done. After a restart it begins again, and finds nothing to do for what it has done.
  bool step(JobRecord& record);

 private:
  enum class Stage { kParity, kFiles, kDone };
  struct Moving {
    InodeId file{};
    DiskId home{};
    uint64_t next_part = 0;
  };

  std::optional<Relocation> find_parity_move(Transaction& txn, const Stripe& group);
  void survey(JobRecord& record);
  DiskId better_home(Transaction& txn, const Inode& file, DiskId home);
  void look_at_files(const Stripe& column);
  uint64_t move_files();

  const Uses use_;
  Stage stage_ = Stage::kParity;
  StripeId cursor_{};
  std::map<DiskId, double> free_bytes_;  // once the files that have been chosen have moved
  DiskId last_chosen_{};
  std::deque<Moving> moving_;
};

}  // namespace terrace
