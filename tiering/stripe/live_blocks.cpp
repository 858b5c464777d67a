#include "tiering/stripe/live_blocks.h"

#include <algorithm>

#include "codec/shard.h"

namespace terrace {

LiveBlocks live_blocks(const Stripe& stripe, std::span<const Extent> extents) {
  LiveBlocks live(stripe.shards.size());
  if (!stripe.hot()) {
    for (uint32_t shard = 0; shard < live.size(); ++shard) live[shard] = {{1, stripe.blocks_of(shard) + 1}};
    return live;
  }
  for (const Extent& extent : extents) {
    const BlockRange run{
        static_cast<uint32_t>(minus(extent.position, kRecordBytes) / kPayloadBytes) + 1,
        std::min(blocks_for(extent.position + extent.length), stripe.geometry.shard_blocks) + 1};
    for (uint32_t shard = 0; shard < live.size() && run.first < run.end; ++shard) {
      std::vector<BlockRange>& runs = live[shard];
      if ((extent.copies >> shard & 1) == 0) continue;
      if (runs.empty() || runs.back().end < run.first) runs.push_back(run);
      runs.back().end = std::max(runs.back().end, run.end);
    }
  }
  return live;
}

std::vector<BlockRange> split_by_rows(const Geometry& geometry, std::span<const BlockRange> runs) {
  std::vector<BlockRange> parts;
  for (const BlockRange run : runs) {
    for (uint32_t first = run.first; first < run.end; first = parts.back().end) {
      parts.push_back({first, std::min(run.end, geometry.row_of(first).end)});
    }
  }
  return parts;
}

}  // namespace terrace
