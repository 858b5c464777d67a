// The same run of blocks in several shards of a stripe: verifies what has been fetched, and
// rebuilds, block by block, what has not. Not thread-safe.
#pragma once

#include <optional>
#include <vector>

#include "codec/reed_solomon.h"
#include "tiering/stripe/shard_file.h"

namespace terrace {

class Row {
 public:
  Row(uint64_t pool, StripePtr stripe, BlockRange blocks);
  const Stripe& stripe() const { return *stripe_; }
  BlockRange blocks() const { return blocks_; }

  // The fetch covers this row's blocks, and replaces any other of its shard. Null is ignored.
  void add(FetchPtr fetch);
  const FetchPtr& fetch(uint32_t shard) const { return shards_[shard].fetch; }
  std::vector<OperationPtr> pending() const;
  // False past the end of a group's short column, which counts as zeros there.
  bool has_block(uint32_t shard, uint32_t block) const { return block <= stripe_->blocks_of(shard); }

  // These look only at fetches that have ended.
  bool sound(uint32_t shard, uint32_t block);
  // Whether the shard has been looked at and has a bad block.
  bool faulty(uint32_t shard) const;
  bool recoverable(uint32_t shard, uint32_t block);
  bool rebuildable(uint32_t shard, uint32_t block) { return !sources(shard, block, false).empty(); }
  // Some of the row's blocks of a shard, sealed. Empty if one is not recoverable. Valid until the next call.
  std::optional<Bytes> produce(uint32_t shard, BlockRange blocks);
  // The same, always from other shards.
  std::optional<Bytes> rebuild(uint32_t shard, BlockRange blocks);

 private:
  struct ShardState {
    FetchPtr fetch;
    std::vector<bool> sound;  // empty until verified
  };
  Bytes fetched(uint32_t shard, BlockRange blocks) const;
  std::vector<uint32_t> sources(uint32_t shard, uint32_t block, bool may_use_own);
  ShardCoder decoder(uint32_t shard, uint32_t block, const std::vector<uint32_t>& from) const;
  std::optional<Bytes> assemble(uint32_t shard, BlockRange blocks, bool may_use_own);

  uint64_t pool_;
  StripePtr stripe_;
  BlockRange blocks_;
  std::vector<ShardState> shards_;
  std::optional<AlignedBuffer> rebuilt_;
};

}  // namespace terrace
