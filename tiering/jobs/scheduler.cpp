#include "tiering/jobs/scheduler.h"

#include <algorithm>
#include <utility>

#include "tiering/base/log.h"

namespace terrace {
namespace {

// One or two failures may be no more than a disk leaving in the middle of a step.
constexpr uint32_t kFailuresWhenStuck = 3;

}  // namespace

const char* crew_name(Crew crew) {
  return std::array{"space", "tiering", "protection", "upkeep"}.at(static_cast<size_t>(crew));
}

void Scheduler::set_paused(bool paused) {
  paused_ = paused;
  const std::vector<AtExit> after_these_steps = paused ? use_.turns.take_all() : std::vector<AtExit>();
  use_.work_bell.ring();
}

uint64_t Scheduler::ask_to_finish() {
  const uint64_t ticket = ++asked_;
  use_.work_bell.ring();
  return ticket;
}

std::vector<Holdup> Scheduler::holdups() const {
  const MutexLock lock(mutex_);
  std::vector<Holdup> holdups;
  for (const Assignment& assignment : assignments_) {
    const auto trouble = troubles_.find(assignment.task);
    const auto has_its_name = [&](const Holdup& other) { return other.work == assignment.name; };
    if (trouble != troubles_.end() && trouble->second.failures >= kFailuresWhenStuck &&
        std::ranges::none_of(holdups, has_its_name))
      holdups.push_back({assignment.name, trouble->second.reason, assignment.serious});
  }
  return holdups;
}

Scheduler::Result Scheduler::note_failure(const Assignment& assignment, const Error& error, Urgency urgency) {
  const MutexLock lock(mutex_);
  Trouble& trouble = troubles_[assignment.task];
  const Duration now = use_.members.environment().clock.steady();
  if (trouble.backoff.failures == 0 && now >= quiet_until_[assignment.task]) {
    log_warning("{} is held up: {}", assignment.name, error.what());
    quiet_until_[assignment.task] = now + std::chrono::minutes(1);
  }
  trouble.backoff.note_failure(now);
  trouble.reason = error.what();
  if (++trouble.failures >= kFailuresWhenStuck || !assignment.serious) return Result::kIdle;
  // Whoever waits should learn soon whether it is stuck.
  if (urgency == Urgency::kNow) trouble.backoff.until = {};
  return Result::kPutOff;
}

Scheduler::Result Scheduler::run_chore(const Assignment& assignment, Urgency urgency) {
  {
    const MutexLock lock(mutex_);
    if (use_.members.environment().clock.steady() < troubles_[assignment.task].backoff.until)
      return Result::kIdle;
  }
  const uint64_t moved = use_.activity.moved_bytes;
  bool worked = false;
  try {
    use_.committer.keep_up();
    worked = assignment.chore->step(urgency);
  } catch (const Error& error) {
    if (use_.stopping) return Result::kPutOff;
    // It got some way, and the space that it left behind may let it go on.
    if (error.code() == ENOSPC && use_.activity.moved_bytes != moved) return Result::kWorked;
    return note_failure(assignment, error, urgency);
  }
  const std::optional<std::string> obstacle = worked ? std::nullopt : assignment.chore->obstacle();
  const MutexLock lock(mutex_);
  Trouble& trouble = troubles_[assignment.task];
  trouble = {worked ? Backoff{} : trouble.backoff, obstacle ? kFailuresWhenStuck : 0, obstacle.value_or("")};
  return worked ? Result::kWorked : Result::kIdle;
}

Scheduler::Result Scheduler::run(const Assignment& assignment, Urgency urgency) {
  const AtExit turn = use_.turns.take(assignment.task);
  if (paused_ || use_.stopping || !use_.catalog.writable()) return Result::kPutOff;
  if (assignment.importance == Importance::kTidying && (healing_ || use_.list.is_emptying_a_disk())) {
    use_.list.hold_back(assignment.task, "it waits while data is moved off a disk, or repaired");
    return Result::kPutOff;
  }
  if (assignment.chore == nullptr) return use_.list.step(assignment.task) ? Result::kWorked : Result::kIdle;
  const OnErrand errand({assignment.name});
  const Result result = run_chore(assignment, urgency);
  if (assignment.importance == Importance::kRestoring) healing_ = result == Result::kWorked;
  return result;
}

// Other members may let a chore go on that has failed. So may the other crews' work, if someone waits for it.
void Scheduler::retry_if_changed(Crew crew, const Moment& moment) {
  const std::pair now(Moment{moment.first, moment.first > rested_ ? moment.second : 0},
                      use_.members.roster()->epoch);
  const MutexLock lock(mutex_);
  if (std::exchange(retried_at_[crew], now) == now) return;
  for (const Assignment& assignment : assignments_) {
    if (assignment.crew == crew) troubles_[assignment.task].backoff.until = {};
  }
}

// The pool is at rest once every crew has found nothing to do, with no work done anywhere in between.
void Scheduler::note_round(Crew crew, const Moment& began, Result result) {
  if (result == Result::kWorked) {
    ++working_steps_;
    if (asked_ > rested_) use_.work_bell.ring();
  }
  const MutexLock lock(mutex_);
  idle_since_.erase(crew);
  if (result != Result::kIdle) return;
  idle_since_[crew] = began;
  const Moment now(began.first, working_steps_);
  const auto is_idle = [&](const auto& entry) { return entry.second == now; };
  if (idle_since_.size() == kCrews.size() && std::ranges::all_of(idle_since_, is_idle) &&
      use_.list.running().empty())
    rested_ = now.first;
}

bool Scheduler::step(Crew crew) {
  const Moment began(asked_, working_steps_);
  retry_if_changed(crew, began);
  Result round = Result::kIdle;
  for (const Assignment& assignment : assignments_) {
    if (assignment.crew != crew) continue;
    const Result result = run(assignment, began.first > rested_ ? Urgency::kNow : Urgency::kRoutine);
    if (round != Result::kWorked && result != Result::kIdle) round = result;
  }
  note_round(crew, began, round);
  return round == Result::kWorked;
}

bool Scheduler::step() {
  bool worked = false;
  for (const Crew crew : kCrews) worked = step(crew) || worked;
  return worked;
}

}  // namespace terrace
