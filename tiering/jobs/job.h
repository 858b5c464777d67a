#pragma once

#include <optional>
#include <string>

#include "tiering/catalog/job_table.h"
#include "tiering/disk/members.h"
#include "tiering/jobs/tasks.h"

namespace terrace {

enum class JobStep {
  kWorked,
  kWaiting,  // nothing can be done just now
  kDone,
};

// Thrown where trying again cannot help. Other errors are retried a few times.
class JobFailure : public Error {
 public:
  using Error::Error;
};

// Long work that someone asked for. Its record is saved after each step, and after a restart a new
// Job carries on from that. Whoever calls it holds the turn of its task.
class Job {
 public:
  virtual ~Job() = default;
  virtual JobStep step(JobRecord& record) = 0;
  // What to tell the user once it is done.
  virtual std::string summary(const JobRecord& record) const = 0;
  // For a job that waits between its steps, so that its speed so far says too little.
  virtual double least_seconds_left(const JobRecord& /*record*/) const { return 0; }
  // Undoes what starting it changed, after a failure or a cancellation.
  virtual void abandon(const JobRecord& /*record*/) {}
};

const char* job_kind_name(JobKind kind);
// Of the jobs of one task, one runs at a time: two must not move the same shards, and a demote and a promote
// of one file must happen in order. Throws ENOTSUP for a kind that this release does not know.
Task task_of(JobKind kind);

// Why the disk that a job fills cannot be written, if that is so.
std::optional<std::string> fault_of_target(const Members& members, const JobRecord& record);

}  // namespace terrace
