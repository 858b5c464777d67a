#include "tiering/jobs/job_list.h"

#include <algorithm>

#include "tiering/base/log.h"

namespace terrace {

void Backoff::note_failure(Duration now) {
  // From a quarter of a second to eight minutes.
  until = now + std::chrono::milliseconds(250) * (1 << std::min(failures++, 11U));
}

JobList::JobList(const Uses& uses, MakeJob make_job) : use_(uses), make_job_(std::move(make_job)) {
  for (const JobRecord& record : use_.catalog.transact([](Transaction& txn) { return txn.jobs().all(); }))
    take_up(record);
}

void JobList::take_up(const JobRecord& record) {
  std::unique_ptr<Job> job = make_job_(record.kind);
  const MutexLock lock(mutex_);
  entries_.push_back(
      {.status = {record}, .job = std::move(job), .began_at = now(), .began_with = record.done_bytes});
}

JobId JobList::start(Transaction& txn, JobRecord record) {
  const Ledger& ledger = txn.ledger();
  record.last = StripeId{ledger.get(Account::kLastStripe)};
  for (const auto& [disk, bytes] : ledger.by_key(Account::kDiskBytes)) {
    if (record.kind == JobKind::kScrub || record.kind == JobKind::kRestripe || DiskId{disk} == record.disk)
      record.total_bytes += bytes;
  }
  record = txn.jobs().add(record);
  txn.on_success([this, record] {
    take_up(record);
    log_info("job {} ({}) has started", number(record.id), job_kind_name(record.kind));
  });
  return record.id;
}

void JobList::end(Entry& entry, JobState state, const std::string& message) {
  constexpr size_t kRemembered = 1024;
  const JobRecord record = entry.status.record;
  if (state != JobState::kDone) entry.job->abandon(record);
  // Whoever waits for the job may rely on its result being durable.
  use_.catalog.transact([&](Transaction& txn) { txn.jobs().remove(record.id); });
  try {
    use_.committer.commit();
  } catch (const Error&) {
    // It goes on, and so must outlive a remount.
    use_.catalog.transact([&](Transaction& txn) { txn.jobs().save(record); });
    throw;
  }
  log_line(state == JobState::kFailed ? Severity::kError : Severity::kInfo,
           fmt::format("job {} ({}) has ended: {}", number(record.id), job_kind_name(record.kind), message));
  const MutexLock lock(mutex_);
  JobStatus& status =
      ended_.emplace_back(JobStatus{record, state, std::nullopt, message, state == JobState::kCancelled});
  if (state == JobState::kDone) status.record.total_bytes = record.done_bytes;
  if (ended_.size() > kRemembered) ended_.pop_front();
  entries_.remove_if([&](const Entry& other) { return &other == &entry; });
}

void JobList::cancel(JobId id) {
  MutexLock lock(mutex_);
  const auto entry = std::ranges::find(entries_, id, [](const Entry& one) { return one.status.record.id; });
  if (entry == entries_.end()) fail(ENOENT, "no job {} is running: 'terrace jobs' lists them", number(id));
  lock.unlock();
  end(*entry, JobState::kCancelled, "it was cancelled");
}

// False if the job is only waiting for the pool to be writable.
bool JobList::note_error(Entry& entry, const Error& error, uint64_t moved_before) {
  constexpr uint32_t kFailuresInARow = 5;
  if (use_.stopping || !use_.catalog.writable()) return false;
  // It got some way, and the space that it left behind may let it go on.
  if (error.code() == ENOSPC &&
      (use_.room_maker.make_room_for_job() || use_.activity.moved_bytes != moved_before))
    return true;
  entry.backoff.note_failure(now());
  {
    const MutexLock lock(mutex_);
    entry.status.message = error.what();
    entry.is_held_up = true;
  }
  if (entry.backoff.failures >= kFailuresInARow) end(entry, JobState::kFailed, error.what());
  return true;
}

void JobList::note_step(Entry& entry, const JobRecord& record, JobStep result) {
  JobStatus status{.record = record, .time_left = entry.status.time_left};
  if (result == JobStep::kWaiting) status.message = fault_of_target(use_.members, record).value_or("");
  if (result == JobStep::kWorked && record.done_bytes > entry.began_with) {
    const double rest = static_cast<double>(record.total_bytes - record.done_bytes) /
                        static_cast<double>(record.done_bytes - entry.began_with);
    const double by_speed = rest * seconds_of(now() - entry.began_at);
    const std::chrono::duration<double> left(
        std::min(std::max(by_speed, entry.job->least_seconds_left(record)), 1e9));
    status.time_left = std::chrono::duration_cast<Duration>(left);
  }
  entry.backoff = {};
  const MutexLock lock(mutex_);
  entry.status = std::move(status);
  entry.is_held_up = result == JobStep::kWaiting;
}

bool JobList::step_one(Entry& entry, JobRecord record) {
  const uint64_t moved = use_.activity.moved_bytes;
  const OnErrand errand({job_kind_name(record.kind)});
  JobStep result{};
  try {
    result = entry.job->step(record);
  } catch (const JobFailure& failure) {
    end(entry, JobState::kFailed, failure.what());
    return true;
  } catch (const Error& error) {
    return note_error(entry, error, moved);
  }
  record.total_bytes = std::max(record.total_bytes, record.done_bytes);
  note_step(entry, record, result);
  if (result == JobStep::kDone) end(entry, JobState::kDone, entry.job->summary(record));
  if (result == JobStep::kWorked) use_.catalog.transact([&](Transaction& txn) { txn.jobs().save(record); });
  return result != JobStep::kWaiting;
}

// A disk that is away comes first, then one that is to be emptied, and then the oldest job.
JobList::Entry* JobList::first_of(Task task) {
  const auto rank = [&](const Entry& entry) {
    const MemberPtr member = use_.members.find(entry.status.record.disk);
    return std::pair(member && !member->readable(), member != nullptr);
  };
  Entry* first = nullptr;
  for (Entry& entry : entries_) {
    if (task_of(entry.status.record.kind) == task && (first == nullptr || rank(entry) > rank(*first)))
      first = &entry;
  }
  return first;
}

bool JobList::step(Task task) {
  MutexLock lock(mutex_);
  Entry* const entry = first_of(task);
  lock.unlock();
  return entry != nullptr && now() >= entry->backoff.until && step_one(*entry, entry->status.record);
}

void JobList::hold_back(Task task, const std::string& reason) {
  const MutexLock lock(mutex_);
  if (Entry* const entry = first_of(task)) entry->status.message = reason;
}

bool JobList::is_emptying_a_disk() const {
  const MutexLock lock(mutex_);
  // Only the first runs, and only a job that has run can be held up.
  bool any = false;
  for (const Entry& entry : entries_) {
    if (entry.status.record.disk == DiskId{}) continue;
    if (entry.is_held_up) return false;
    any = true;
  }
  return any;
}

std::vector<JobStatus> JobList::running() const {
  const MutexLock lock(mutex_);
  std::vector<JobStatus> statuses;
  for (const Entry& entry : entries_) statuses.push_back(entry.status);
  return statuses;
}

std::vector<JobStatus> JobList::ended() const {
  const MutexLock lock(mutex_);
  return {ended_.begin(), ended_.end()};
}

void JobList::note_reported(JobId id) {
  const MutexLock lock(mutex_);
  for (JobStatus& status : ended_) status.reported = status.reported || status.record.id == id;
}

std::optional<JobStatus> JobList::find(JobId id) const {
  const MutexLock lock(mutex_);
  for (const Entry& entry : entries_) {
    if (entry.status.record.id == id) return entry.status;
  }
  const auto found = std::ranges::find(ended_, id, [](const JobStatus& status) { return status.record.id; });
  return found == ended_.end() ? std::nullopt : std::optional(*found);
}

}  // namespace terrace
