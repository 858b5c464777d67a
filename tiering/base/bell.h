// Tells waiting threads that something has happened. Thread-safe.
//
// To miss nothing, read rings() first, then look at the state, and then wait for a ring after those.
#pragma once

#include <atomic>
#include <cstdint>

#include "tiering/base/clock.h"
#include "tiering/base/execution.h"
#include "tiering/base/mutex.h"

namespace terrace {

class Bell {
 public:
  explicit Bell(Execution execution) : execution_(execution) {}

  void ring();
  uint64_t rings() const { return rings_; }
  // With kInline no other thread could ring, so this throws EDEADLK instead of waiting.
  void await_ring_after(uint64_t heard);
  // The same, for at most so much real time.
  void await_ring_after(uint64_t heard, Duration limit);

 private:
  const Execution execution_;
  std::atomic<uint64_t> rings_ = 0;
  Mutex mutex_;
  Condition rung_;
};

}  // namespace terrace
