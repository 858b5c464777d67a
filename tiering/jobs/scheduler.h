// Decides which background work runs. Each crew is a thread that takes one step of each of its tasks in turn,
// and the crews work side by side. While redundancy is being restored, work that can wait does. Thread-safe.
#pragma once

#include <atomic>
#include <map>
#include <vector>

#include "tiering/base/bell.h"
#include "tiering/jobs/job_list.h"

namespace terrace {

enum class Crew { kSpace, kTiering, kProtection, kUpkeep };
inline constexpr std::array kCrews = {Crew::kSpace, Crew::kTiering, Crew::kProtection, Crew::kUpkeep};
// For its thread.
const char* crew_name(Crew crew);

enum class Importance {
  kTidying,  // it waits while redundancy is being restored
  kOrdinary,
  kRestoring,  // while it works, tidying waits
};

struct Assignment {
  Task task{};
  Crew crew{};
  Importance importance{};
  Chore* chore = nullptr;  // none for a task of the JobList
  const char* name = nullptr;
  bool serious = false;  // if it is stuck, protection or something that the admin asked for suffers
};

// A chore that cannot go on.
struct Holdup {
  std::string work;
  std::string reason;
  bool serious = false;
};

class Scheduler {
 public:
  struct Uses {
    const Members& members;
    const Catalog& catalog;
    Committer& committer;
    TaskTurns& turns;
    JobList& list;
    const Activity& activity;
    Bell& work_bell;  // wakes the crews
    const std::atomic<bool>& stopping;
  };
  Scheduler(const Uses& uses, std::vector<Assignment> assignments)
      : use_(uses), assignments_(std::move(assignments)) {}

  // False if there was nothing to do. One thread at a time may call it for a crew.
  bool step(Crew crew);
  // For all crews in turn, on one thread.
  bool step();

  // Asks that nothing be put off, until is_at_rest() says that no work was left.
  uint64_t ask_to_finish();
  bool is_at_rest(uint64_t ticket) const { return rested_ >= ticket; }

  // For `terrace jobs pause`: while set, only what a writer waits for is done. It is not stored. Pausing
  // returns once the steps that were running have ended.
  void set_paused(bool paused);
  bool paused() const { return paused_; }
  std::vector<Holdup> holdups() const;

 private:
  enum class Result {
    kIdle,
    kWorked,
    kPutOff,  // it has work, or may have, and did none
  };
  struct Trouble {
    Backoff backoff;
    uint32_t failures = 0;  // steps in a row
    std::string reason;     // of the last one
  };
  // The last ticket, and how many steps had done work.
  using Moment = std::pair<uint64_t, uint64_t>;
  Result run(const Assignment& assignment, Urgency urgency);
  Result run_chore(const Assignment& assignment, Urgency urgency);
  Result note_failure(const Assignment& assignment, const Error& error, Urgency urgency);
  void retry_if_changed(Crew crew, const Moment& moment);
  void note_round(Crew crew, const Moment& began, Result result);

  const Uses use_;
  const std::vector<Assignment> assignments_;
  std::atomic<bool> paused_ = false;
  std::atomic<bool> healing_ = false;  // the last step of a kRestoring chore did work
  std::atomic<uint64_t> asked_ = 0;
  std::atomic<uint64_t> rested_ = 0;
  std::atomic<uint64_t> working_steps_ = 0;

  mutable Mutex mutex_;
  std::map<Task, Trouble> troubles_ GUARDED_BY(mutex_);
  // A task that fails between steps that succeed is logged only now and then.
  std::map<Task, Duration> quiet_until_ GUARDED_BY(mutex_);
  std::map<Crew, std::pair<Moment, uint64_t>> retried_at_ GUARDED_BY(mutex_);  // with the epoch
  // For each crew whose last round found nothing to do, when that began.
  std::map<Crew, Moment> idle_since_ GUARDED_BY(mutex_);
};

}  // namespace terrace
