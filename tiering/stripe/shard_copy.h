// Copies shards to other members: from where they are, or rebuilt from the rest of their stripe.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "tiering/stripe/live_blocks.h"
#include "tiering/stripe/reader.h"

namespace terrace {

struct ShardCopy {
  StripePtr stripe;
  uint32_t shard = 0;
  std::vector<BlockRange> live;
  DiskId to{};

  // Results. Without an error, the new file is whole and durable.
  std::optional<Error> error;
  bool unreadable = false;  // the error is the sources', not the target's
  uint64_t bytes = 0;
};

// In one pipeline. A copy that fails leaves no file behind, as far as its member lets us remove it.
void copy_shards(const Members& members, StripeReader& reader, std::span<ShardCopy> copies);

}  // namespace terrace
