// The assimilation strategy of Brinkmann, Salzwedel and Scheideler, in integer arithmetic.
// Slots count from 1. The results are the same on every machine and in every release.
#pragma once

#include <cstdint>
#include <vector>

namespace terrace {

// The slot, of `slots`, for one block: cut-and-paste with a fresh height at each move.
uint32_t cut(uint64_t hash, uint32_t slots);

// `width` different slots, highest first. Every set is equally likely, it contains the set for
// width - 1, and one more slot displaces at most one of them.
std::vector<uint32_t> choose_slots(uint64_t key, uint32_t slots, uint32_t width);

// All slots, in the order in which a growing width takes them.
class Ranking {
 public:
  Ranking(uint64_t key, uint32_t slots) : key_(key), slots_(slots) {}
  // 0 after the last.
  uint32_t next();

 private:
  uint64_t key_;
  uint32_t slots_;
  uint32_t width_ = 0;
  uint64_t sum_ = 0;
};

}  // namespace terrace
