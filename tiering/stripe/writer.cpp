#include "tiering/stripe/writer.h"

#include <algorithm>

namespace terrace {

StripeWrite::StripeWrite(const Members& members, const Stripe& stripe, uint32_t old_blocks,
                         uint32_t zero_blocks, const std::vector<PackedPiece>& pieces, Lane lane,
                         Patience patience)
    : pool_(members.pool()),
      stripe_(stripe),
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

bool StripeWrite::advance() {
  constexpr size_t kRowsInFlight = 3;
  const Geometry& geometry = stripe_.geometry;
  if (next_block_ > geometry.shard_blocks) return false;
  drain(kRowsInFlight);
  if (error_) return false;

  const BlockRange row{next_block_, geometry.row_of(next_block_).end};
  const uint32_t header_blocks = row.first == 1 ? 1 : 0;
  const uint64_t zero_bytes = row.end > geometry.shard_blocks ? uint64_t{zero_blocks_} * kBlockBytes : 0;
  const uint32_t distinct = geometry.k == 1 ? 1 : geometry.width();
  std::vector<std::shared_ptr<AlignedBuffer>> buffers;
  std::vector<Bytes> data;
  std::vector<MutableBytes> parity;
  for (uint32_t shard = 0; shard < distinct; ++shard) {
    const auto& buffer = buffers.emplace_back(
        std::make_shared<AlignedBuffer>(row.bytes() + header_blocks * kBlockBytes + zero_bytes));
    std::ranges::fill(buffer->bytes().last(zero_bytes), 0);
    if (header_blocks != 0)
      std::ranges::copy(make_header(pool_, stripe_, shard)->bytes(), buffer->bytes().begin());
    const MutableBytes cell = buffer->bytes().subspan(header_blocks * kBlockBytes, row.bytes());
    if (shard >= geometry.k) {
      parity.push_back(cell);
      continue;
    }
    fill(cell, (uint64_t{geometry.k} * (row.first - 1) + uint64_t{shard} * row.count()) * kPayloadBytes);
    seal_blocks(shard_key(pool_, stripe_, shard), row.first, cell);
    data.emplace_back(cell);
  }
  // The code works byte by byte, so the checksums' places can be coded along and then overwritten.
  encoder_.compute(data, parity);
  for (uint32_t i = 0; i < parity.size(); ++i)
    seal_blocks(shard_key(pool_, stripe_, geometry.k + i), row.first, parity[i]);

  next_block_ = row.end;
  for (uint32_t shard = 0; shard < sinks_.size(); ++shard) {
    const auto& buffer = buffers[shard % distinct];
    sinks_[shard].write(row.first - header_blocks, buffer, buffer->bytes(),
                        next_block_ > geometry.shard_blocks);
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
  drain(0);
  return error_;
}

}  // namespace terrace
