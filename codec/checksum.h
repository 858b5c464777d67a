// The checksum and the hash of the on-disk format. Neither may ever change.
#pragma once

#include <cstdint>

#include "codec/bytes.h"

namespace terrace {

// CRC-64/XZ, continued from `seed`. With seed 0, "123456789" gives 0x995dc9bbdf1939fa.
uint64_t checksum(uint64_t seed, Bytes bytes);

// The SplitMix64 output function.
constexpr uint64_t mix(uint64_t value) {
  value += 0x9e3779b97f4a7c15;
  value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
  value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
  return value ^ (value >> 31);
}
constexpr uint64_t mix(uint64_t first, uint64_t second) { return mix(mix(first) ^ second); }

}  // namespace terrace
