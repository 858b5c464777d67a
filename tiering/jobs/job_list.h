// The jobs that were asked for: runs their steps, and remembers how they ended. Thread-safe.
#pragma once

#include <deque>
#include <functional>
#include <list>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "tiering/jobs/job.h"
#include "tiering/jobs/room_maker.h"

namespace terrace {

enum class JobState { kRunning, kDone, kFailed, kCancelled };

struct JobStatus {
  JobRecord record;
  JobState state = JobState::kRunning;
  std::optional<Duration> time_left;
  std::string message;    // how it ended, or what holds it up
  bool reported = false;  // a command has told the admin how it ended
};

// Waits longer after each failure in a row.
struct Backoff {
  uint32_t failures = 0;
  Duration until{};
  void note_failure(Duration now);
};

class JobList {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    Committer& committer;
    RoomMaker& room_maker;
    const Activity& activity;
    const std::atomic<bool>& stopping;
  };
  using MakeJob = std::function<std::unique_ptr<Job>(JobKind)>;
  // Takes up the jobs in the catalog.
  JobList(const Uses& uses, MakeJob make_job);

  // It runs once the transaction has succeeded, and is not yet committed.
  JobId start(Transaction& txn, JobRecord record);
  // The caller has the turn of its task.
  void cancel(JobId id);
  // One step of the task's first job; the caller has that task's turn. False if it could do nothing.
  bool step(Task task);
  // Instead of a step: says why the task's first job waits.
  void hold_back(Task task, const std::string& reason);
  // Whether a job is getting on with taking data off a disk.
  bool is_emptying_a_disk() const;

  std::vector<JobStatus> running() const;
  std::vector<JobStatus> ended() const;
  // Also of jobs that have ended lately.
  std::optional<JobStatus> find(JobId id) const;
  void note_reported(JobId id);

 private:
  // But for its status, only whoever has its task's turn touches it.
  struct Entry {
    JobStatus status;
    bool is_held_up = false;
    std::unique_ptr<Job> job;
    Backoff backoff;
    Duration began_at{};
    uint64_t began_with = 0;
  };
  void take_up(const JobRecord& record);
  Entry* first_of(Task task) REQUIRES(mutex_);
  bool step_one(Entry& entry, JobRecord record);
  bool note_error(Entry& entry, const Error& error, uint64_t moved_before);
  void note_step(Entry& entry, const JobRecord& record, JobStep result);
  void end(Entry& entry, JobState state, const std::string& message);
  Duration now() const { return use_.members.environment().clock.steady(); }

  const Uses use_;
  const MakeJob make_job_;
  mutable Mutex mutex_;
  std::list<Entry> entries_ GUARDED_BY(mutex_);
  std::deque<JobStatus> ended_ GUARDED_BY(mutex_);
};

}  // namespace terrace
