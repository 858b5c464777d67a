// How long a hard disk takes. One head serves one request at a time.
//
// A jump costs between a third of the longest seek (near) and all of it (over 256 MiB), and a short gap ahead
// just passes under the head. A disk with a revolution also has three costs that a plain one lacks:
// - after a jump, it waits for the wanted bytes to come round;
// - its rate falls evenly from 4/3 of the average at its start to 2/3 at its end;
// - a flush after a write takes one revolution.
//
// Any disk may go to sleep when it is left alone. The next read or write then waits for it to start.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

namespace terrace::test {

// Times are in seconds, and places in bytes.
class DiskModel {
 public:
  struct Kind {
    double bytes = 0;
    double bytes_per_second = 0;
    double longest_seek = 0;
    double revolution = 0;   // 0 for a plain disk
    double sleep_after = 0;  // 0 for never
    double start_up = 0;
  };
  explicit DiskModel(const Kind& kind) : kind_(kind) {}
  void set_sleep_after(double seconds) { kind_.sleep_after = seconds; }

  // Each returns when a request that arrives `now` ends.
  double read(double now, double offset, double bytes) {
    if (kind_.sleep_after != 0 && has_run_ && now >= free_at_ + kind_.sleep_after) {
      ++wakings_;
      free_at_ = now + kind_.start_up;
    }
    has_run_ = true;
    // The drive's own buffer hides a short pause between two requests of one stream.
    constexpr double kHiddenPause = 0.002;
    const double start = std::max(free_at_, now - (offset == head_ ? kHiddenPause : 0));
    double reached =
        start + kind_.longest_seek * (1 + 2 * std::min(1.0, std::abs(offset - head_) / (256 << 20))) / 3;
    if (kind_.revolution != 0) {
      const double turns = (time_from_start(offset) - reached) / kind_.revolution;
      reached += (turns - std::floor(turns)) * kind_.revolution;
    }
    if (offset >= head_)
      reached = std::min(reached, start + time_from_start(offset) - time_from_start(head_));
    head_ = offset + bytes;
    return free_at_ = reached + time_from_start(head_) - time_from_start(offset);
  }

  double write(double now, double offset, double bytes) {
    has_written_ = true;
    return read(now, offset, bytes);
  }

  double flush(double now) {
    if (!std::exchange(has_written_, false) || kind_.revolution == 0) return now;
    return free_at_ = std::max(free_at_, now) + kind_.revolution;
  }

  int wakings() const { return wakings_; }

 private:
  // How long reading everything before `offset` takes.
  double time_from_start(double offset) const {
    if (kind_.revolution == 0) return offset / kind_.bytes_per_second;
    return -1.5 * kind_.bytes / kind_.bytes_per_second * std::log1p(-offset / kind_.bytes / 2);
  }

  Kind kind_;
  double head_ = 0;
  double free_at_ = 0;
  bool has_written_ = false;
  bool has_run_ = false;
  int wakings_ = 0;
};

}  // namespace terrace::test
