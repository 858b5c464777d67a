// The frames of which only a part has just been read, since the rest is likely to be wanted next.
// Thread-safe.
#pragma once

#include <algorithm>
#include <deque>
#include <memory>

#include "codec/frame.h"
#include "tiering/base/clock.h"
#include "tiering/base/ids.h"
#include "tiering/base/mutex.h"

namespace terrace {

// A stripe, and a position in its real payload.
using FramePlace = std::pair<StripeId, uint64_t>;
using OpenFramePtr = std::shared_ptr<const OpenFrame>;

class FrameCache {
 public:
  explicit FrameCache(const Clock& clock) : clock_(clock) {}

  OpenFramePtr find(const FramePlace& place) {
    const MutexLock lock(mutex_);
    const auto found = std::ranges::find(frames_, place, &Entry::place);
    return found == frames_.end() ? nullptr : found->frame;
  }
  void add(const FramePlace& place, OpenFramePtr frame) {
    const MutexLock lock(mutex_);
    frames_.push_front({place, std::move(frame), clock_.steady()});
    if (frames_.size() > kMostFrames) frames_.pop_back();
  }
  void drop_unused() {
    const MutexLock lock(mutex_);
    while (!frames_.empty() && clock_.steady() - frames_.back().added_at > std::chrono::seconds(5))
      frames_.pop_back();
  }

 private:
  // Two for each thread that may read: 8 MiB.
  static constexpr size_t kMostFrames = 64;
  struct Entry {
    FramePlace place;
    OpenFramePtr frame;
    Duration added_at{};
  };

  const Clock& clock_;
  Mutex mutex_;
  std::deque<Entry> frames_ GUARDED_BY(mutex_);  // the newest first
};

}  // namespace terrace
