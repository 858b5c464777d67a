#include "tools/terrace/web/pool_link.h"

#include <algorithm>
#include <utility>

#include "tiering/base/error.h"
#include "tiering/base/text.h"

namespace terrace::cli {
namespace {

// `status` answers within two seconds even while a disk hangs.
constexpr Duration kDaemonPatience = std::chrono::seconds(4);

}  // namespace

void PoolLink::fail_as_silent() const {
  fail(ETIMEDOUT, "the daemon of {} does not answer", quote(mount_point_));
}

std::unique_lock<std::timed_mutex> PoolLink::take_turn() {
  std::unique_lock turn(turn_, kDaemonPatience);
  if (!turn) fail_as_silent();
  return turn;
}

Json PoolLink::call(const ControlRequest& request) {
  // New connections would only pile up before a daemon that has stopped.
  if (awaits_late_answer_ && !client_->has_spoken()) fail_as_silent();
  if (std::exchange(awaits_late_answer_, false)) client_.reset();
  while (true) {
    const bool is_new = !client_;
    if (is_new) {
      const std::vector<MountEntry> mounts = list_mounts();
      const auto mount = std::find_if(mounts.rbegin(), mounts.rend(),
                                      [&](const MountEntry& one) { return one.mount_point == mount_point_; });
      if (mount == mounts.rend()) fail(ENOENT, "no pool is mounted on {}", quote(mount_point_));
      client_.emplace(*mount);
    }
    try {
      return client_->call(request, kDaemonPatience);
    } catch (const Error& error) {
      awaits_late_answer_ = error.code() == ETIMEDOUT;
      if (awaits_late_answer_) throw;
      client_.reset();
      if (is_new) throw;  // otherwise the pool may have been mounted again
    }
  }
}

Json PoolLink::ask(const ControlRequest& request) {
  const auto turn = take_turn();
  return call(request);
}

Json PoolLink::recent(const std::string& operation, Duration age) {
  const auto turn = take_turn();
  const SystemClock clock;
  const auto known = answers_.find(operation);
  if (known != answers_.end() && clock.steady() < known->second.first + age) return known->second.second;
  Json answer = call({operation});
  answers_[operation] = {clock.steady(), answer};
  return answer;
}

}  // namespace terrace::cli
