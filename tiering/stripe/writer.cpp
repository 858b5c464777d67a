#include "tiering/stripe/writer.h"

#include <algorithm>

namespace terrace {

StripeWrite::StripeWrite(const Members& members, const Stripe& stripe, uint32_t old_blocks,
                         uint32_t zero_blocks, const std::vector<PackedPiece>& pieces, Lane lane,
                         Patience patience)
    : members_(members),
      pool_(members.pool()),
      stripe_(stripe),
      lane_(lane),
      patience_(patience),
      encoder_(ShardCoder::encoder(stripe.geometry.k, stripe.geometry.m)),
      next_block_(old_blocks + 1),
      zero_blocks_(zero_blocks) {
  records_.reserve(pieces.size());
  for (const PackedPiece& packed : pieces) {
    uint64_t position = packed.position - kRecordBytes;
    segments_.push_back({position, records_.emplace_back(encode_record(shard_key(pool_, stripe, 0), position,
                                                                       packed.piece.record))});
    position = packed.position;
    for (const Bytes part : packed.piece.data) {
      segments_.push_back({position, part});
      position += part.size();
    }
  }
  for (uint32_t shard = 0; shard < stripe.shards.size(); ++shard) {
    sinks_.emplace_back(members.find(stripe.shards[shard].disk), ShardName{stripe.id, shard},
                        old_blocks == 0 ? ShardSink::Mode::kNew : ShardSink::Mode::kAppend, lane);
  }
}

// Cells are filled in order of position. What no segment covers is zero.
void StripeWrite::fill(MutableBytes cell, uint64_t position) {
  static const std::array<uint8_t, kPayloadBytes> kZeros{};
  const uint64_t size = cell.size() / kBlockBytes * kPayloadBytes;
  for (uint64_t at = 0; at < size;) {
    Segment* segment = next_segment_ < segments_.size() ? &segments_[next_segment_] : nullptr;
    const uint64_t gap = segment != nullptr ? segment->position - (position + at) : size;
    Bytes part = gap != 0 ? Bytes(kZeros).first(std::min<uint64_t>(gap, kZeros.size())) : segment->bytes;
    part = part.first(std::min<uint64_t>(part.size(), size - at));
    put_payload(cell, at, part);
    at += part.size();
    if (gap != 0) continue;
    *segment = {segment->position + part.size(), segment->bytes.subspan(part.size())};
    if (segment->bytes.empty()) ++next_segment_;
  }
}

BlockRange StripeWrite::next_rows(uint32_t count) const {
  const Geometry& geometry = stripe_.geometry;
  BlockRange rows{next_block_, next_block_};
  for (uint32_t left = count; left > 0 && rows.end <= geometry.shard_blocks; --left)
    rows.end = geometry.row_of(rows.end).end;
  return rows;
}

// `cells` has one for each distinct shard.
void StripeWrite::encode_row(BlockRange row, std::span<const MutableBytes> cells) {
  const uint32_t k = stripe_.geometry.k;
  std::vector<Bytes> data;
  for (uint32_t shard = 0; shard < k; ++shard) {
    fill(cells[shard], (uint64_t{k} * (row.first - 1) + uint64_t{shard} * row.count()) * kPayloadBytes);
    seal_blocks(shard_key(pool_, stripe_, shard), row.first, cells[shard]);
    data.emplace_back(cells[shard]);
  }
  // The code works byte by byte, so the checksums' places can be coded along and then overwritten.
  encoder_.compute(data, cells.subspan(k));
  for (uint32_t shard = k; shard < cells.size(); ++shard)
    seal_blocks(shard_key(pool_, stripe_, shard), row.first, cells[shard]);
}

bool StripeWrite::advance() {
  const Geometry& geometry = stripe_.geometry;
  if (next_block_ > geometry.shard_blocks) return false;
  // A disk stands still between two operations, and whenever it has run ahead of the others. So if no user
  // has to wait for it, background work writes several rows in one operation, and queues them all at once.
  constexpr size_t kRowsInFlight = 3;
  constexpr uint32_t kRowsGathered = 4;
  const bool is_alone = lane_ == Lane::kBackground && members_.are_unused();
  const BlockRange rows = next_rows(is_alone ? kRowsGathered : 1);
  if (!is_alone) drain(kRowsInFlight);
  if (error_) return false;

  const uint32_t first_block = rows.first == 1 ? 0 : rows.first;
  const bool is_last = rows.end > geometry.shard_blocks;
  const uint64_t zero_bytes = is_last ? uint64_t{zero_blocks_} * kBlockBytes : 0;
  const uint32_t distinct = geometry.k == 1 ? 1 : geometry.width();
  std::vector<std::shared_ptr<AlignedBuffer>> buffers;
  for (uint32_t shard = 0; shard < distinct; ++shard) {
    const auto& buffer = buffers.emplace_back(
        std::make_shared<AlignedBuffer>(BlockRange{first_block, rows.end}.bytes() + zero_bytes));
    std::ranges::fill(buffer->bytes().last(zero_bytes), 0);
    if (first_block == 0) copy_bytes(make_header(pool_, stripe_, shard)->bytes(), buffer->bytes());
  }
  while (next_block_ < rows.end) {
    const BlockRange row{next_block_, geometry.row_of(next_block_).end};
    std::vector<MutableBytes> cells;
    cells.reserve(distinct);
    for (const auto& buffer : buffers)
      cells.push_back(buffer->bytes().subspan(BlockRange{first_block, row.first}.bytes(), row.bytes()));
    encode_row(row, cells);
    next_block_ = row.end;
  }
  for (uint32_t shard = 0; shard < sinks_.size(); ++shard) {
    const auto& buffer = buffers[shard % distinct];
    sinks_[shard].write(first_block, buffer, buffer->bytes(), is_last && !syncs_at_finish_);
  }
  return true;
}

void StripeWrite::drain(size_t outstanding) {
  for (ShardSink& sink : sinks_) {
    try {
      sink.drain(outstanding, patience_);
    } catch (const Error& error) {
      if (error_) continue;
      error_ = error;
      failed_disk_ = sink.member()->id();
    }
  }
}

std::optional<Error> StripeWrite::finish() {
  while (advance()) {
  }
  if (syncs_at_finish_ && !error_) {
    for (ShardSink& sink : sinks_) sink.finish(stripe_.geometry.shard_bytes());
  }
  drain(0);
  return error_;
}

}  // namespace terrace
