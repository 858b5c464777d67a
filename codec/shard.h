// Shard framing: block checksums, the header block, and the records that name a shard's contents.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "codec/bytes.h"
#include "codec/geometry.h"

namespace terrace {

// What a block's checksum is seeded with, beside its number. All copies in a mirror are shard 0.
struct ShardKey {
  uint64_t pool = 0;
  uint64_t stripe = 0;
  uint32_t shard = 0;
};

// Writes the checksums of whole blocks, the first of which is number `first_block` of its shard.
void seal_blocks(const ShardKey& key, uint32_t first_block, MutableBytes blocks);
bool block_is_sound(const ShardKey& key, uint32_t number, Bytes block);

// Copy between plain bytes and the payload of blocks, from payload offset `at` on.
void put_payload(MutableBytes blocks, uint64_t at, Bytes from);
void get_payload(Bytes blocks, uint64_t at, MutableBytes to);

// Fills and seals block 0. A stripe that grows by appends records 0 shard blocks.
void encode_shard_header(const ShardKey& key, const Geometry& geometry, MutableBytes block);
// Empty unless `block` is the sound header of just that shard.
std::optional<Geometry> decode_shard_header(const ShardKey& key, Bytes block);
// What a header says, sound or not.
uint64_t pool_named_in(Bytes header);

// In a stripe's payload, each run of a file's bytes comes after a record that names it.
struct Record {
  uint64_t inode = 0;
  uint64_t offset = 0;  // in the file
  uint32_t length = 0;
  uint64_t generation = 0;
  bool is_frame = false;  // the run is a frame (frame.h), and the rest tells of its first run
  bool operator==(const Record&) const = default;
};
constexpr uint32_t kRecordBytes = 40;

// `position` is where the record stands in the payload; key.shard is ignored.
std::vector<uint8_t> encode_record(const ShardKey& key, uint64_t position, const Record& record);

struct FoundRecord {
  Record record;
  uint64_t data_position = 0;
};
// The records that lie whole in `payload`, which starts at `position`. Bytes of users' files are
// never mistaken for one, even if they are a copy of a shard.
std::vector<FoundRecord> find_records(const ShardKey& key, uint64_t position, Bytes payload);

}  // namespace terrace
