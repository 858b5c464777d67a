// Systematic Cauchy Reed-Solomon over GF(2^8). With k = 1 every shard is a plain copy.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "codec/bytes.h"

namespace terrace {

constexpr uint32_t kMaxDataShards = 10;
constexpr uint32_t kMaxParityShards = 3;

// Computes some shards of a stripe from k others. Shards 0 to k-1 are data, the rest parity.
// It detects nothing: verify the sources first. Safe to share between threads.
class ShardCoder {
 public:
  // `sources` are k different shard indexes; k is their number.
  ShardCoder(std::span<const uint32_t> sources, std::span<const uint32_t> targets);
  // From the k data shards to the m parity shards.
  static ShardCoder encoder(uint32_t k, uint32_t m);

  // For a parity group. That is a stripe of kMaxDataShards data shards, of which all but `present` are zeros.
  // There are as many sources as those.
  static ShardCoder for_group(std::span<const uint32_t> present, std::span<const uint32_t> sources,
                              std::span<const uint32_t> targets);

  // All spans have one length, and stand in the order given to the constructor.
  void compute(std::span<const Bytes> sources, std::span<const MutableBytes> targets) const;

 private:
  ShardCoder() = default;
  void solve(size_t k, std::span<const uint32_t> present, std::span<const uint32_t> sources,
             std::span<const uint32_t> targets);

  std::vector<uint8_t> tables_;
};

// Adds a data shard to the parity shards of a group. Doing so again takes it out. All have one length.
void toggle_in_parity(uint32_t shard, Bytes data, std::span<const MutableBytes> parity);

}  // namespace terrace
