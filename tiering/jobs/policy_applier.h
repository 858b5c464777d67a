// Works off the policy queue: passes a directory's policy on to its children, and moves a file's
// data until it follows its policy.
#pragma once

#include <vector>

#include "tiering/jobs/chore.h"
#include "tiering/jobs/mover.h"

namespace terrace {

class PolicyApplier final : public Chore {
 public:
  explicit PolicyApplier(Store& store) : store_(store) {}
  bool step(Catalog::Lock& lock, Urgency urgency) override;

 private:
  // How far an inode has got.
  struct Progress {
    QueuedInode queued;
    Policy policy;
    uint64_t next = 0;  // a directory's last cookie, or a file's next part
    bool stuck = false;
  };
  struct Batch {
    std::map<StripeKind, std::vector<Move>> moves;
    std::vector<Victim> to_cool;
    std::vector<ObjectId> to_warm;
    std::map<ObjectId, InodeId> owners;
    uint64_t bytes = 0;
    uint64_t rows = 0;
    bool full() const { return bytes >= kBatchBytes - kObjectBytes || rows >= 2048; }
  };
  bool advance_directory(Progress& progress, Batch& batch);
  bool advance_file(Progress& progress, Batch& batch);
  void plan_object(const Object& object, const Policy& policy, Batch& batch);
  std::set<InodeId> carry_out(Catalog::Lock& lock, const Batch& batch);
  bool lower_redundancy(Catalog::Lock& lock);

  Store& store_;
  Progress partial_;
  InodeId cursor_{};
  // A pass that leaves inodes behind is repeated only once one of these has changed.
  std::pair<uint64_t, uint64_t> pass_began_with_;
};

}  // namespace terrace
