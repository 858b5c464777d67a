// The findings about background work.
#include <algorithm>
#include <set>

#include "tiering/base/text.h"
#include "tiering/pool/diagnosis.h"

namespace terrace {
namespace {

// Empty where it takes more than we know, such as a path.
std::string command_to_repeat(const Diagnosis& diagnosis, const JobRecord& job) {
  switch (job.kind) {
    case JobKind::kScrub:
      return diagnosis.command("scrub");
    case JobKind::kRebalance:
      return diagnosis.command("rebalance");
    case JobKind::kRestripe:
      return diagnosis.command("rebalance --restripe");
    case JobKind::kRemove:
      return diagnosis.command(
          diagnosis.health.damaged.paths.empty() ? "disk remove" : "disk remove --accept-loss", job.disk);
    default:
      return "";
  }
}

// A failure stands until a like job has been started since. That of a tier job stands until it is told.
void find_failed_jobs(Diagnosis& diagnosis) {
  std::set<std::pair<JobKind, DiskId>> newer;
  for (const JobStatus& job : diagnosis.health.jobs) newer.emplace(job.record.kind, job.record.disk);
  std::vector<JobStatus> ended;
  std::ranges::reverse_copy(diagnosis.pool.jobs().ended(), std::back_inserter(ended));
  for (const JobStatus& job : ended) {
    const JobRecord& record = job.record;
    if (!newer.emplace(record.kind, record.disk).second || job.state != JobState::kFailed) continue;
    if (task_of(record.kind) == Task::kTierJob && job.reported) continue;
    // The finding about a disk that is away tells of its job.
    const MemberPtr disk = diagnosis.members.find(record.disk);
    if (record.disk != DiskId{} && (!disk || !disk->writable() || record.kind == JobKind::kRebuild)) continue;
    diagnosis.add(PoolState::kHealthy,
                  fmt::format("Job {} ({}) failed: {}.", number(record.id), job_kind_name(record.kind),
                              printable(job.message)),
                  "Once the cause is gone, give the command again.", command_to_repeat(diagnosis, record));
  }
}

}  // namespace

void diagnose_work(Diagnosis& diagnosis) {
  if (!diagnosis.catalog.writable()) return;
  if (diagnosis.health.jobs_paused) {
    diagnosis.add(PoolState::kHealthy, "Background work is paused.",
                  "Nothing is repaired, rebuilt or moved until it is resumed, or the pool is mounted again.",
                  diagnosis.command("jobs resume"));
  }
  for (const Holdup& holdup : diagnosis.health.holdups) {
    diagnosis.add(holdup.serious ? PoolState::kDegraded : PoolState::kHealthy,
                  fmt::format("Background work ({}) is stuck: {}.", holdup.work, printable(holdup.reason)),
                  "Once the cause is gone it goes on by itself, or at once with this command.",
                  diagnosis.command_to_finish_work());
  }
  find_failed_jobs(diagnosis);
}

}  // namespace terrace
