// Writes a new stripe, or an append to a hot one, row by row.
#pragma once

#include <optional>
#include <vector>

#include "codec/reed_solomon.h"
#include "tiering/stripe/packing.h"
#include "tiering/stripe/shard_file.h"

namespace terrace {

class StripeWrite {
 public:
  // `stripe` has its new length, of which `old_blocks` are written already. The pieces are in order
  // of position, and must outlive this. Each file gets `zero_blocks` more, past the stripe's end.
  StripeWrite(const Members& members, const Stripe& stripe, uint32_t old_blocks, uint32_t zero_blocks,
              const std::vector<PackedPiece>& pieces, Lane lane, Patience patience);

  // Leaves the syncs to finish(). Otherwise they are queued with the last row.
  void put_off_sync() { syncs_at_finish_ = true; }
  // Queues the next row, or the next few. False when none is left, or the write has failed.
  bool advance();
  // Waits. On success all is durable; otherwise failed_disk() is to blame.
  std::optional<Error> finish();
  DiskId failed_disk() const { return failed_disk_; }

 private:
  struct Segment {
    uint64_t position = 0;
    Bytes bytes;
  };
  void fill(MutableBytes cell, uint64_t position);
  BlockRange next_rows(uint32_t count) const;
  void encode_row(BlockRange row, std::span<const MutableBytes> cells);
  void drain(size_t outstanding);

  const Members& members_;
  uint64_t pool_;
  Stripe stripe_;
  Lane lane_;
  Patience patience_;
  ShardCoder encoder_;
  std::vector<std::vector<uint8_t>> records_;
  std::vector<Segment> segments_;
  size_t next_segment_ = 0;
  uint32_t next_block_;
  uint32_t zero_blocks_;
  bool syncs_at_finish_ = false;
  std::vector<ShardSink> sinks_;
  std::optional<Error> error_;
  DiskId failed_disk_{};
};

}  // namespace terrace
