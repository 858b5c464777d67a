// Whether a hard disk may be asleep or starting, and what last woke it. Thread-safe.
//
// Others put disks to sleep, and asking one can wake it. So this goes by how long we have left it alone.
#pragma once

#include <algorithm>
#include <atomic>
#include <optional>
#include <string>

#include "tiering/base/clock.h"
#include "tiering/base/errand.h"
#include "tiering/base/mutex.h"

namespace terrace {

constexpr Duration kDefaultSleepAfter = std::chrono::minutes(2);

struct Waking {
  Errand errand;
  std::string program;  // the name of the errand's process, if the host tells it
};

class Spindle {
 public:
  explicit Spindle(const Clock& clock) : clock_(clock) {}

  // Its labels have just been read.
  void attach(bool rotational);
  // With no time, it never sleeps.
  void configure(std::optional<Duration> sleep_after, bool is_work_time);

  bool can_sleep() const { return rotational_ && sleep_after_.load() != Duration::max(); }
  Duration idle_for() const { return clock_.steady() - used_at_.load(); }
  bool may_be_asleep() const { return can_sleep() && idle_for() >= sleep_after_.load(); }
  // Whether it has been left alone for a while, and may soon sleep.
  bool is_dozing() const;
  // Whether background work that can wait may use it now.
  bool is_open_to_chores() const { return is_work_time_ || !may_be_asleep(); }

  // For a request that may have to wait until the disk has started. Its lateness then says nothing.
  void expect_start();
  bool is_starting() const { return clock_.steady() < starting_until_.load(); }
  Duration postpone(Duration deadline) const { return std::max(deadline, starting_until_.load()); }
  // The part of a wait that has come after the start.
  Duration without_start(Duration waited) const {
    return std::clamp(clock_.steady() - starting_until_.load(), Duration{}, waited);
  }
  // For choosing between copies.
  double seconds_to_start() const;

  // For each request that no cache can serve: before it is queued, and once it has ended.
  void note_request();
  void note_end(bool proves_spinning);

  std::optional<Waking> last_waking() const;
  uint64_t wakings() const { return wakings_; }

 private:
  const Clock& clock_;
  std::atomic<bool> rotational_ = false;
  std::atomic<Duration> sleep_after_ = kDefaultSleepAfter;
  std::atomic<bool> is_work_time_ = true;
  std::atomic<Duration> used_at_ = clock_.steady();
  std::atomic<Duration> starting_until_{};
  std::atomic<uint64_t> wakings_ = 0;
  mutable Mutex mutex_;
  std::optional<Waking> last_waking_ GUARDED_BY(mutex_);
};

}  // namespace terrace
