// A pool's members, and the roster in their labels. Thread-safe.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <set>
#include <vector>

#include "tiering/base/memory_allowance.h"
#include "tiering/base/mutex.h"
#include "tiering/disk/discovery.h"
#include "tiering/disk/hint.h"
#include "tiering/disk/member.h"

namespace terrace {

class Members {
 public:
  Members(const Environment& environment, Discovery discovery);
  ~Members();

  const Environment& environment() const { return environment_; }
  MemoryAllowance& memory() { return memory_; }
  const MemoryAllowance& memory() const { return memory_; }
  // What a background move reads and writes at a time.
  uint64_t batch_bytes() const { return memory_.of(environment_.tuning.batch_bytes); }
  uint64_t pool() const { return pool_; }
  // The time since 1970 as the clock showed it when the pool was opened, plus what has passed since. So it
  // does not jump when the clock is set.
  Duration steady_wall() const { return wall_offset_ + environment_.clock.steady(); }
  // The roster as last settled.
  std::shared_ptr<const Roster> roster() const;
  // Null for an id that is not in the roster.
  MemberPtr find(DiskId id) const;
  std::vector<MemberPtr> all() const;
  // Rises whenever the roster, a member's state or its free space changes.
  uint64_t version() const { return *changes_; }

  // Whether users have left all disks alone for a second. Background work may then take the memory that their
  // buffers would, and queue much at once.
  bool are_unused() const;

  // The failure domains with a member that counts and cannot be written.
  uint32_t domains_away() const;
  // A pool is written only with at most its redundancy of domains away, and with a current replica of its
  // catalog. A disk that returns just as the last replica leaves gives the one and not the other.
  bool may_write() const;

  // Applies `change` to the roster. If that changes it, or if the members in use have changed,
  // writes a new epoch to every reachable label: durable on return. A member that cannot be reached
  // stops being a replica. Throws EROFS if too few can, or ENOSPC if the redundancy needs a full one,
  // and then the roster stays as it was.
  // `joining` has no label yet, and is added to the roster by `change`.
  void settle(uint64_t commit, const std::function<void(Roster&)>& change,
              const Attachment* joining = nullptr);
  // Whether settle() has something to write even without a change.
  bool unsettled() const;
  // Makes the next settle() raise the epoch; if `forks`, on a new branch of the pool's history.
  void demand_epoch(bool forks);

  // Throws the error, if the host has lately kept this member from being used. Call it before taking a
  // failed read for lost data.
  void require_no_host_trouble(DiskId id, Duration age = std::chrono::seconds(5)) const;

  // Looks for members that have gone or returned, waiting for their answers at most `wait`.
  void probe(Duration wait, bool may_write);

 private:
  bool needs_epoch(const Roster& roster) const;
  std::vector<MemberPtr> reachable(const Roster& roster, const std::map<DiskId, MemberPtr>& members,
                                   const std::set<DiskId>& lost) const;
  // Returns the error of each member that fails.
  static std::map<DiskId, Error> write_labels(
      const std::vector<MemberPtr>& members, const char* file,
      const std::function<std::optional<Label>(const Member&)>& label_for, Patience patience);
  void publish(Roster roster, std::map<DiskId, MemberPtr> members, const std::vector<MemberPtr>& written);

  const Environment environment_;
  MemoryAllowance memory_;
  const uint64_t pool_;
  const bool is_new_copy_;
  const Duration wall_offset_ = environment_.clock.wall() - environment_.clock.steady();
  const std::shared_ptr<std::atomic<uint64_t>> changes_ = std::make_shared<std::atomic<uint64_t>>(1);
  const std::shared_ptr<FileBudget> budget_ = std::make_shared<FileBudget>(environment_.file_limit);

  Mutex settle_mutex_;  // held across label writes
  HintKeeper hint_ GUARDED_BY(settle_mutex_){environment_};
  std::atomic<uint64_t> highest_epoch_;

  mutable Mutex mutex_;
  std::shared_ptr<const Roster> roster_ GUARDED_BY(mutex_);
  std::map<DiskId, MemberPtr> members_ GUARDED_BY(mutex_);
  // The members whose labels have the roster, each with its count of attachments at that time.
  std::map<DiskId, uint64_t> in_epoch_ GUARDED_BY(mutex_);
  bool epoch_demanded_ GUARDED_BY(mutex_) = false;
  bool fork_demanded_ GUARDED_BY(mutex_) = false;
};

}  // namespace terrace
