#include "tiering/store/read_pins.h"

namespace terrace {

AtExit ReadPins::pin() {
  const MutexLock lock(mutex_);
  ++pins_by_era_[era_];
  return AtExit([this, era = era_] {
    const MutexLock again(mutex_);
    if (--pins_by_era_[era] == 0 && era != era_) era_ended_.ring();
  });
}

void ReadPins::await_earlier() {
  MutexLock lock(mutex_);
  const uint64_t ours = ++era_;
  while (true) {
    std::erase_if(pins_by_era_, [](const auto& era) { return era.second == 0; });
    if (pins_by_era_.empty() || pins_by_era_.begin()->first >= ours) return;
    const uint64_t heard = era_ended_.rings();
    lock.unlock();
    era_ended_.await_ring_after(heard);
    lock.lock();
  }
}

}  // namespace terrace
