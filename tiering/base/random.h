// Randomness, injected so that a seed replays a run.
#pragma once

#include <atomic>
#include <cstdint>

#include "codec/checksum.h"

namespace terrace {

// Safe to share between threads. Not for secrets.
class Random {
 public:
  explicit Random(uint64_t seed) : seed_(seed) {}
  uint64_t next() { return mix(seed_, drawn_.fetch_add(1, std::memory_order_relaxed)); }
  // From 0 to bound - 1.
  uint64_t below(uint64_t bound) { return next() % bound; }

 private:
  uint64_t seed_;
  std::atomic<uint64_t> drawn_ = 0;
};

// A seed from the operating system.
uint64_t system_seed();

}  // namespace terrace
