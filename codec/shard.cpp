#include "codec/shard.h"

#include <algorithm>
#include <cstring>
#include <string_view>

#include "codec/checksum.h"

namespace terrace {
namespace {

constexpr std::string_view kShardMagic = "TRCSHARD";
constexpr std::string_view kRecordMagic = "TREC";
constexpr std::string_view kFrameMagic = "TREZ";

uint64_t block_checksum(const ShardKey& key, uint32_t number, Bytes block) {
  const uint64_t seed = mix(mix(key.pool, key.stripe), (uint64_t{key.shard} << 32) | number);
  return checksum(seed, block.first(kPayloadBytes));
}

uint64_t record_checksum(const ShardKey& key, uint64_t position, Bytes record) {
  return checksum(mix(mix(key.pool, key.stripe), ~position), record.first(kRecordBytes - 8));
}

// Calls copy(offset in the blocks, offset in the plain bytes, length) for each block touched.
template <typename Copy>
void for_each_payload_run(uint64_t at, size_t size, Copy copy) {
  for (size_t done = 0; done < size;) {
    const uint64_t in_block = (at + done) % kPayloadBytes;
    const size_t length = std::min<size_t>(size - done, kPayloadBytes - in_block);
    copy((at + done) / kPayloadBytes * kBlockBytes + in_block, done, length);
    done += length;
  }
}

}  // namespace

void seal_blocks(const ShardKey& key, uint32_t first_block, MutableBytes blocks) {
  for (uint32_t number = first_block; !blocks.empty(); ++number, blocks = blocks.subspan(kBlockBytes)) {
    store_u64(blocks.subspan(kPayloadBytes), block_checksum(key, number, blocks));
  }
}

bool block_is_sound(const ShardKey& key, uint32_t number, Bytes block) {
  return block.size() >= kBlockBytes &&
         load_u64(block.subspan(kPayloadBytes)) == block_checksum(key, number, block);
}

// memmove, because compilers expand a memcpy of bounded length into a slow string instruction.
void put_payload(MutableBytes blocks, uint64_t at, Bytes from) {
  for_each_payload_run(at, from.size(), [&](size_t framed, size_t plain, size_t length) {
    std::memmove(&blocks[framed], &from[plain], length);
  });
}

void get_payload(Bytes blocks, uint64_t at, MutableBytes to) {
  for_each_payload_run(at, to.size(), [&](size_t framed, size_t plain, size_t length) {
    std::memmove(&to[plain], &blocks[framed], length);
  });
}

void encode_shard_header(const ShardKey& key, const Geometry& geometry, MutableBytes block) {
  ByteWriter out;
  out.raw(bytes_of(kShardMagic));
  out.u64(key.pool);
  out.u64(key.stripe);
  for (const uint32_t field :
       {key.shard, geometry.k, geometry.m, geometry.cell_blocks, geometry.shard_blocks}) {
    out.u32(field);
  }
  block = block.first(kBlockBytes);
  std::ranges::fill(block, 0);
  put_payload(block, 0, out.bytes());
  seal_blocks(key, 0, block);
}

std::optional<Geometry> decode_shard_header(const ShardKey& key, Bytes block) {
  if (!block_is_sound(key, 0, block)) return std::nullopt;
  ByteReader in(block);
  if (text_of(in.raw(kShardMagic.size())) != kShardMagic || in.u64() != key.pool || in.u64() != key.stripe ||
      in.u32() != key.shard) {
    return std::nullopt;
  }
  const Geometry geometry{.k = in.u32(), .m = in.u32(), .cell_blocks = in.u32(), .shard_blocks = in.u32()};
  if (!geometry.valid() || key.shard >= geometry.width()) return std::nullopt;
  return geometry;
}

uint64_t pool_named_in(Bytes header) {
  ByteReader in(header);
  in.raw(kShardMagic.size());
  return in.u64();
}

std::vector<uint8_t> encode_record(const ShardKey& key, uint64_t position, const Record& record) {
  ByteWriter out;
  out.raw(bytes_of(record.is_frame ? kFrameMagic : kRecordMagic));
  out.u32(record.length);
  out.u64(record.inode);
  out.u64(record.offset);
  out.u64(record.generation);
  out.u64(record_checksum(key, position, out.bytes()));
  return out.bytes();
}

std::vector<FoundRecord> find_records(const ShardKey& key, uint64_t position, Bytes payload) {
  std::vector<FoundRecord> found;
  const std::string_view text = text_of(payload);
  const std::string_view start = kRecordMagic.substr(0, 3);
  for (size_t at = text.find(start); at != std::string_view::npos && at + kRecordBytes <= text.size();
       at = text.find(start, at + 1)) {
    ByteReader in(payload.subspan(at));
    const bool is_frame = text_of(in.raw(kFrameMagic.size())) == kFrameMagic;
    const uint32_t length = in.u32();
    const Record record{.inode = in.u64(),
                        .offset = in.u64(),
                        .length = length,
                        .generation = in.u64(),
                        .is_frame = is_frame};
    if (in.u64() == record_checksum(key, position + at, payload.subspan(at))) {
      found.push_back({record, position + at + kRecordBytes});
    }
  }
  return found;
}

}  // namespace terrace
