// The pool's traffic and space over an hour, a day and a month, in about a thousand points. Thread-safe.
#pragma once

#include <array>
#include <deque>
#include <optional>

#include "fs/control/json.h"
#include "tiering/base/mutex.h"

namespace terrace::cli {

class History {
 public:
  static constexpr int64_t kSampleSeconds = 10;

  // `stats` is the daemon's answer, and `now` in seconds since 1970.
  void add(int64_t now, const Json& stats);
  // For a time in which there was no answer. The counters may have begun again.
  void note_gap();

  // For each of "hour", "day" and "month" its `step_seconds` and `points`; and `full_in_seconds`, or null.
  Json report(int64_t now) const;
  // Takes what report() gave, and passes over what makes no sense.
  void restore(const Json& saved);

 private:
  // What a point holds. The first five are sums over its step, and the rest are as at its end.
  static constexpr std::array kFields = {"seconds",        "read_bytes", "written_bytes",
                                         "hot_reads",      "cold_reads", "hot_used_bytes",
                                         "hot_size_bytes", "used_bytes", "available_bytes"};
  static constexpr size_t kSums = 5;
  using Values = std::array<uint64_t, kFields.size()>;
  struct Point {
    int64_t time = 0;  // at which its step begins
    Values values{};
  };
  struct Series {
    const char* name;
    int64_t step;
    int64_t span;
    std::deque<Point> points;
  };
  std::optional<uint64_t> seconds_until_full(int64_t now) const REQUIRES(mutex_);

  mutable Mutex mutex_;
  std::array<Series, 3> series_ GUARDED_BY(mutex_) = {
      {{"hour", kSampleSeconds, 3600}, {"day", 300, 86400}, {"month", 7200, 30 * 86400}}};
  std::optional<Values> last_ GUARDED_BY(mutex_);
};

}  // namespace terrace::cli
