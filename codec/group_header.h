// The header of a parity group's files. It names the group's columns, so that `export` can use the parity
// with no catalog.
#pragma once

#include <optional>
#include <vector>

#include "codec/shard.h"

namespace terrace {

// A column in its group.
struct Seat {
  uint64_t column = 0;  // its id as a stripe
  uint32_t place = 0;   // which of the code's kMaxDataShards data shards it is
  uint32_t blocks = 0;  // past these it counts as zeros
  bool operator==(const Seat&) const = default;
};

struct GroupHeader {
  uint32_t m = 0;
  std::vector<Seat> seats;
  bool operator==(const GroupHeader&) const = default;

  Geometry geometry() const;
  // Whether a group can be like this.
  bool valid() const;
};

// Fills and seals block 0.
void encode_group_header(const ShardKey& key, const GroupHeader& header, MutableBytes block);
// Empty unless `block` is the sound header of just that parity shard.
std::optional<GroupHeader> decode_group_header(const ShardKey& key, Bytes block);

}  // namespace terrace
