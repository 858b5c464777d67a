#include "codec/geometry.h"

#include <algorithm>

#include "codec/reed_solomon.h"

namespace terrace {

bool Geometry::valid() const {
  constexpr uint32_t kMaxShardBlocks = 1U << 20;
  return k >= 1 && k <= kMaxDataShards && m <= kMaxParityShards && cell_blocks >= 1 &&
         cell_blocks <= kMaxCellBlocks && shard_blocks <= kMaxShardBlocks;
}

BlockRange Geometry::row_of(uint32_t block) const {
  const uint32_t start = (block - 1) / cell_blocks * cell_blocks;
  return {start + 1, std::min(start + cell_blocks, shard_blocks) + 1};
}

CellRun Geometry::locate(uint64_t position, uint64_t length) const {
  const uint64_t column_bytes = uint64_t{shard_blocks} * kPayloadBytes;
  const auto column = static_cast<uint32_t>(is_group ? position / column_bytes : 0);
  position -= column * column_bytes;
  const uint64_t row_bytes = uint64_t{is_group ? 1 : k} * cell_blocks * kPayloadBytes;
  const BlockRange row = row_of(static_cast<uint32_t>(position / row_bytes) * cell_blocks + 1);
  const uint32_t cell_bytes = row.count() * kPayloadBytes;
  const auto in_row = static_cast<uint32_t>(position % row_bytes);
  const uint32_t in_cell = in_row % cell_bytes;
  const auto taken = static_cast<uint32_t>(std::min<uint64_t>(length, cell_bytes - in_cell));
  return {.shard = column + in_row / cell_bytes,
          .blocks = {row.first + in_cell / kPayloadBytes, row.first + blocks_for(in_cell + taken)},
          .skip = in_cell % kPayloadBytes,
          .length = taken};
}

uint64_t Geometry::position_of(uint32_t shard, uint32_t block) const {
  if (is_group) return (uint64_t{shard} * shard_blocks + block - 1) * kPayloadBytes;
  const BlockRange row = row_of(block);
  return (uint64_t{k} * (row.first - 1) + uint64_t{shard} * row.count() + block - row.first) * kPayloadBytes;
}

}  // namespace terrace
