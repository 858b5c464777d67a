// Verifies stripes from the disks themselves, and rewrites the blocks that are bad.
#pragma once

#include <span>
#include <vector>

#include "tiering/stripe/live_blocks.h"
#include "tiering/stripe/shard_file.h"

namespace terrace {

enum class ShardVerdict {
  kUnseen,  // its member is away
  kSound,
  kRepaired,
  kDamaged,   // still has bad blocks
  kUnsynced,  // the same, because writing them has failed
};

struct Mend {
  StripePtr stripe;
  LiveBlocks live;

  // Results.
  std::vector<ShardVerdict> verdicts;
  std::vector<Loss> losses;  // payload that the shards that are here cannot give
  uint64_t read_bytes = 0;
  uint64_t repaired_blocks = 0;
};

// Reads the stripes in one pipeline, and checks parity against data too. Only bad blocks are
// written, durably, and only if `repair` is set. Throws if the host keeps a shard from being read.
void mend_stripes(const Members& members, std::span<Mend> stripes, bool repair);

}  // namespace terrace
