#include "tiering/placement/assimilation.h"

#include <algorithm>
#include <numeric>

#include "codec/checksum.h"

namespace terrace {

uint32_t cut(uint64_t hash, uint32_t slots) {
  for (uint64_t slot = 1;;) {
    // The height is fraction / 2^32 of the 1 / slot that this slot held when the block came.
    const uint64_t fraction = (mix(hash, slot) >> 32) + 1;
    const uint64_t next = (slot << 32) / fraction + 1;
    if (next > slots) return static_cast<uint32_t>(slot);
    slot = next;
  }
}

std::vector<uint32_t> choose_slots(uint64_t key, uint32_t slots, uint32_t width) {
  std::vector<uint32_t> chosen;
  for (uint32_t left = std::min(width, slots); left > 0; --left) {
    uint32_t slot = 0;
    for (uint32_t j = 0; j < left; ++j) slot = std::max(slot, cut(mix(key, j), slots - j) + j);
    chosen.push_back(slot);
    slots = slot - 1;
  }
  return chosen;
}

uint32_t Ranking::next() {
  if (width_ == slots_) return 0;
  // Each set contains the one before, so their sums differ by the new slot.
  const std::vector<uint32_t> chosen = choose_slots(key_, slots_, ++width_);
  const uint64_t before = sum_;
  sum_ = std::accumulate(chosen.begin(), chosen.end(), uint64_t{0});
  return static_cast<uint32_t>(sum_ - before);
}

}  // namespace terrace
