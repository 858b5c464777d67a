// Where a stripe's bytes lie in its shards.
//
// A shard is a row of 4 KiB blocks, each ending in its checksum. Block 0 is the header. The
// stripe's payload fills one cell of each data shard in turn, row after row; the cells of the
// last row may be shorter. In a parity group it fills one data shard after the other instead.
#pragma once

#include <cstdint>

namespace terrace {

constexpr uint32_t kBlockBytes = 4096;
constexpr uint32_t kPayloadBytes = kBlockBytes - 8;
constexpr uint32_t kMaxCellBlocks = 256;

constexpr uint64_t divide_up(uint64_t value, uint64_t unit) { return (value + unit - 1) / unit; }
constexpr uint32_t blocks_for(uint64_t payload_bytes) {
  return static_cast<uint32_t>(divide_up(payload_bytes, kPayloadBytes));
}

// Blocks `first` up to, but without, `end`.
struct BlockRange {
  uint32_t first = 0;
  uint32_t end = 0;

  uint32_t count() const { return end - first; }
  uint64_t offset() const { return uint64_t{first} * kBlockBytes; }
  uint64_t bytes() const { return uint64_t{count()} * kBlockBytes; }
  bool covers(BlockRange other) const { return first <= other.first && other.end <= end; }
  bool operator==(const BlockRange&) const = default;
};

// A run of payload within one cell.
struct CellRun {
  uint32_t shard = 0;
  BlockRange blocks;
  uint32_t skip = 0;  // payload bytes of the first block that come before the run
  uint32_t length = 0;
};

struct Geometry {
  uint32_t k = 1;
  uint32_t m = 0;
  uint32_t cell_blocks = kMaxCellBlocks;
  uint32_t shard_blocks = 0;  // without the header
  bool is_group = false;

  uint32_t width() const { return k + m; }
  // Whether all its shards are alike.
  bool is_mirror() const { return k == 1 && !is_group; }
  uint64_t payload_bytes() const { return uint64_t{k} * shard_blocks * kPayloadBytes; }
  uint64_t shard_bytes() const { return (uint64_t{shard_blocks} + 1) * kBlockBytes; }
  bool valid() const;
  // The blocks, in every shard, of the row that holds this block.
  BlockRange row_of(uint32_t block) const;
  // The start of a payload range, as far as it stays in one cell. `position` < payload_bytes().
  CellRun locate(uint64_t position, uint64_t length) const;
  // Where in the payload a block of a data shard begins.
  uint64_t position_of(uint32_t shard, uint32_t block) const;
  bool operator==(const Geometry&) const = default;
};

}  // namespace terrace
