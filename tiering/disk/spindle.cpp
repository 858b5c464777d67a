#include "tiering/disk/spindle.h"

#include <fmt/format.h>

#include <fstream>

namespace terrace {
namespace {

// Large disks take 15 to 25 s.
constexpr Duration kLongestStart = std::chrono::seconds(30);
// For the other requests that have waited for the start.
constexpr Duration kCatchingUp = std::chrono::seconds(1);

// The kernel names the thread, whose own name may say little.
std::string name_of_process(uint32_t thread) {
  std::ifstream status(fmt::format("/proc/{}/status", thread));
  std::string word;
  while (status >> word && word != "Tgid:") {
  }
  status >> thread;
  std::string name;
  std::ifstream comm(fmt::format("/proc/{}/comm", thread));
  std::getline(comm, name);
  return name;
}

}  // namespace

void Spindle::attach(bool rotational) {
  rotational_ = rotational;
  used_at_ = clock_.steady();
}

void Spindle::configure(std::optional<Duration> sleep_after, bool is_work_time) {
  sleep_after_ = sleep_after.value_or(Duration::max());
  is_work_time_ = is_work_time;
}

bool Spindle::is_dozing() const {
  return can_sleep() && !may_be_asleep() &&
         idle_for() >= std::min(sleep_after_.load(), kDefaultSleepAfter) / 4;
}

void Spindle::expect_start() {
  if (may_be_asleep()) starting_until_ = clock_.steady() + kLongestStart;
}

double Spindle::seconds_to_start() const { return may_be_asleep() ? seconds_of(kLongestStart) / 2 : 0; }

void Spindle::note_request() {
  const Duration now = clock_.steady();
  if (now - used_at_.exchange(now) < sleep_after_.load() || !can_sleep()) return;
  const Errand& errand = OnErrand::current();
  Waking waking{errand, errand.process != 0 ? name_of_process(errand.process) : ""};
  ++wakings_;
  const MutexLock lock(mutex_);
  last_waking_ = std::move(waking);
}

void Spindle::note_end(bool proves_spinning) {
  used_at_ = clock_.steady();
  if (proves_spinning) starting_until_ = std::min(starting_until_.load(), used_at_.load() + kCatchingUp);
}

std::optional<Waking> Spindle::last_waking() const {
  const MutexLock lock(mutex_);
  return last_waking_;
}

}  // namespace terrace
