#include "codec/group_header.h"

#include <algorithm>

#include "codec/reed_solomon.h"

namespace terrace {
namespace {

constexpr std::string_view kGroupMagic = "TRCGROUP";

}  // namespace

Geometry GroupHeader::geometry() const {
  Geometry geometry{.k = static_cast<uint32_t>(seats.size()), .m = m, .is_group = true};
  for (const Seat& seat : seats) geometry.shard_blocks = std::max(geometry.shard_blocks, seat.blocks);
  return geometry;
}

bool GroupHeader::valid() const {
  return m != 0 && geometry().valid() && std::ranges::all_of(seats, [&](const Seat& seat) {
           return seat.blocks != 0 && seat.place < kMaxDataShards &&
                  std::ranges::count(seats, seat.place, &Seat::place) == 1;
         });
}

void encode_group_header(const ShardKey& key, const GroupHeader& header, MutableBytes block) {
  ByteWriter out;
  out.raw(bytes_of(kGroupMagic));
  out.u64(key.pool);
  out.u64(key.stripe);
  for (const uint32_t field : {key.shard, header.geometry().k, header.m}) out.u32(field);
  for (const Seat& seat : header.seats) {
    out.u64(seat.column);
    out.u32(seat.place);
    out.u32(seat.blocks);
  }
  block = block.first(kBlockBytes);
  std::ranges::fill(block, 0);
  put_payload(block, 0, out.bytes());
  seal_blocks(key, 0, block);
}

std::optional<GroupHeader> decode_group_header(const ShardKey& key, Bytes block) {
  if (!block_is_sound(key, 0, block)) return std::nullopt;
  ByteReader in(block);
  if (text_of(in.raw(kGroupMagic.size())) != kGroupMagic || in.u64() != key.pool || in.u64() != key.stripe ||
      in.u32() != key.shard)
    return std::nullopt;
  const uint32_t k = in.u32();
  GroupHeader header{in.u32()};
  if (k > kMaxDataShards || key.shard < k || key.shard - k >= header.m) return std::nullopt;
  for (uint32_t i = 0; i < k; ++i) header.seats.push_back({in.u64(), in.u32(), in.u32()});
  return header.valid() ? std::optional(header) : std::nullopt;
}

}  // namespace terrace
