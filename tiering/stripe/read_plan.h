// Chooses, by expected time, which copies or shards a batch of reads goes to.
#pragma once

#include <span>
#include <vector>

#include "tiering/catalog/stripes.h"
#include "tiering/disk/members.h"

namespace terrace {

constexpr uint32_t kAllCopies = ~0U;
// In place of a shard: all the data shards of a row.
constexpr uint32_t kWholeRow = ~0U;

enum class ReadOrder {
  kEarliestFirst,  // someone uses the first bytes while the rest are read
  kAny,
};

struct ReadNeed {
  const Stripe* stripe = nullptr;
  uint32_t shard = 0;
  uint32_t copies = kAllCopies;  // which shards may be read
  uint64_t bytes = 0;            // from each shard
};

// For each need, the shards to read: the one asked for, another copy, or k to decode from.
// Fewer if too few can be read.
std::vector<std::vector<uint32_t>> plan_reads(const Members& members, std::span<const ReadNeed> needs,
                                              ReadOrder order = ReadOrder::kEarliestFirst);

}  // namespace terrace
