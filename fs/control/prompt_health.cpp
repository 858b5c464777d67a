#include "fs/control/prompt_health.h"

#include <algorithm>
#include <array>

#include "tiering/base/text.h"
#include "tiering/base/units.h"

namespace terrace {

HealthAnswer PromptHealth::get() {
  using std::chrono::milliseconds;
  const auto deadline = std::chrono::steady_clock::now() + milliseconds(1600);
  // One that began before this call may miss what the caller has just done, so it is only waited out.
  for (bool ours = false; !ours;) {
    MutexLock lock(mutex_);
    ours = !pending_.valid() || pending_.wait_for(milliseconds(0)) == std::future_status::ready;
    if (ours) pending_ = std::async(std::launch::async, [this] { return full_report(); }).share();
    const std::shared_future<Health> awaited = pending_;
    lock.unlock();
    if (awaited.wait_until(deadline) != std::future_status::ready) return {patch_last(), false};
    lock.lock();
    last_ = awaited.get();
    // With many callers at once, a report from a moment ago is better than none.
    ours = ours || std::chrono::steady_clock::now() > deadline - milliseconds(800);
  }
  const MutexLock lock(mutex_);
  return {last_};
}

Health PromptHealth::full_report() {
  Health health = monitor_.report();
  drives_.describe(health, mount_point_);
  return health;
}

Health PromptHealth::patch_last() {
  MutexLock lock(mutex_);
  Health health = last_;
  lock.unlock();
  const Members& members = pool_.members();
  const std::shared_ptr<const Roster> roster = members.roster();
  if (health.disks.empty()) {
    health.name = roster->name;
    health.pool = roster->pool;
    health.redundancy = roster->redundancy;
    for (const MemberRecord& record : roster->members) health.disks.push_back({record, "online"});
  }
  for (DiskHealth& disk : health.disks) {
    const MemberPtr member = members.find(disk.record.id);
    if (!member) continue;
    if (const MemberView view = member->view(); view.state != MemberState::kOnline) {
      disk.state = member_state_name(view.state);
      disk.note = view.cause;
    } else if (member->stuck_for() > std::chrono::seconds(1)) {
      disk.note = "slow: no answer for " + format_duration(member->stuck_for());
    }
  }
  std::string problem = "The catalog is waiting for a slow disk";
  for (const MemberPtr& member : members.all()) {
    if (const std::optional<Error> trouble = member->host_trouble(std::chrono::seconds(10)))
      problem = fmt::format("The host holds the pool up ({})", printable(trouble->what()));
  }
  health.state = std::max(health.state, PoolState::kDegraded);
  health.findings.insert(health.findings.begin(), {problem + ", so this report may be out of date.",
                                                   "Ask again in a few seconds.", "", PoolState::kDegraded});
  return health;
}

}  // namespace terrace
