// Keeps space from being freed under a read that has looked its place up. Thread-safe.
#pragma once

#include <map>

#include "tiering/base/at_exit.h"
#include "tiering/base/bell.h"

namespace terrace {

class ReadPins {
 public:
  explicit ReadPins(Execution execution) : era_ended_(execution) {}

  // Take it before the look-up, and keep it until the read has ended.
  [[nodiscard]] AtExit pin();
  // Returns once every pin that was taken before the call has been dropped.
  void await_earlier();

 private:
  Bell era_ended_;
  Mutex mutex_;
  uint64_t era_ GUARDED_BY(mutex_) = 0;  // each await_earlier() begins a new one
  std::map<uint64_t, uint64_t> pins_by_era_ GUARDED_BY(mutex_);
};

}  // namespace terrace
