#include "codec/shard.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <numeric>
#include <stdexcept>
#include <string>
#include <vector>

#include "codec/checksum.h"
#include "tests/catch.h"

namespace terrace {
namespace {

constexpr ShardKey kKey{.pool = 0x1122334455667788, .stripe = 42, .shard = 3};
constexpr Geometry kGeometry{.k = 4, .m = 2, .cell_blocks = 64, .shard_blocks = 1000};
constexpr Record kRecord{.inode = 7, .offset = 1ULL << 33, .length = 5000, .generation = 9};

std::string hex(Bytes bytes) { return fmt::format("{:02x}", fmt::join(bytes, "")); }

std::vector<uint8_t> sealed_blocks(uint32_t first, size_t count) {
  std::vector<uint8_t> blocks(count * kBlockBytes);
  std::iota(blocks.begin(), blocks.end(), uint8_t{0});
  seal_blocks(kKey, first, blocks);
  return blocks;
}

TEST_CASE("the checksum and the hash never change") {
  CHECK(checksum(0, bytes_of("123456789")) == 0x995dc9bbdf1939fa);
  CHECK(checksum(checksum(0, bytes_of("1234")), bytes_of("56789")) == 0x995dc9bbdf1939fa);
  CHECK(mix(0) == 0xe220a8397b1dcdaf);
  CHECK(mix(1, 2) == 0xbcd9dbb49673066b);
}

TEST_CASE("a block's seal never changes") {
  const auto blocks = sealed_blocks(5, 2);
  CHECK(hex(Bytes(blocks).subspan(kPayloadBytes, 8)) == "022d59e8a785d86a");
  CHECK(hex(Bytes(blocks).last(8)) == "2d539440ece3e5d8");
}

TEST_CASE("a stale, misplaced, zeroed or short block fails") {
  const auto block = sealed_blocks(5, 1);
  CHECK(block_is_sound(kKey, 5, block));
  CHECK_FALSE(block_is_sound(kKey, 6, block));
  CHECK_FALSE(block_is_sound({kKey.pool + 1, kKey.stripe, kKey.shard}, 5, block));
  CHECK_FALSE(block_is_sound({kKey.pool, kKey.stripe + 1, kKey.shard}, 5, block));
  CHECK_FALSE(block_is_sound({kKey.pool, kKey.stripe, kKey.shard + 1}, 5, block));
  CHECK_FALSE(block_is_sound({kKey.pool, kKey.stripe, 5}, kKey.shard, block));
  CHECK_FALSE(block_is_sound(kKey, 5, Bytes(block).first(kBlockBytes - 1)));
  for (const int fill : {0, 0xff}) {
    const std::vector<uint8_t> blank(kBlockBytes, static_cast<uint8_t>(fill));
    CHECK_FALSE(block_is_sound(kKey, 5, blank));
    CHECK_FALSE(block_is_sound({}, 0, blank));
  }
}

TEST_CASE("a flipped bit in any byte of a block is noticed") {
  auto block = sealed_blocks(1, 1);
  for (size_t at = 0; at < block.size(); ++at) {
    const auto bit = static_cast<uint8_t>(1U << (at % 8));
    block[at] ^= bit;
    REQUIRE_FALSE(block_is_sound(kKey, 1, block));
    block[at] ^= bit;
  }
}

TEST_CASE("payload steps over the checksums") {
  std::vector<uint8_t> blocks(3 * kBlockBytes);
  std::vector<uint8_t> plain(kPayloadBytes + 4);
  std::iota(plain.begin(), plain.end(), uint8_t{1});
  put_payload(blocks, kPayloadBytes - 2, plain);
  CHECK(hex(Bytes(blocks).subspan(kPayloadBytes - 3, 13)) == "00010200000000000000000304");
  seal_blocks(kKey, 1, blocks);
  std::vector<uint8_t> back(plain.size());
  get_payload(blocks, kPayloadBytes - 2, back);
  CHECK(back == plain);
}

TEST_CASE("a shard's header never changes") {
  std::vector<uint8_t> block(kBlockBytes, 0xaa);
  encode_shard_header(kKey, kGeometry, block);
  CHECK(hex(Bytes(block).first(44)) ==
        "545243534841524488776655443322112a0000000000000003000000040000000200000040000000e8030000");
  CHECK(hex(Bytes(block).last(8)) == "aa369988532cc0e4");
  CHECK(decode_shard_header(kKey, block) == kGeometry);
}

TEST_CASE("a header is refused if it is another shard's, or impossible") {
  std::vector<uint8_t> block(kBlockBytes);
  encode_shard_header(kKey, kGeometry, block);
  CHECK_FALSE(decode_shard_header({kKey.pool, kKey.stripe, 2}, block));
  CHECK_FALSE(decode_shard_header(kKey, sealed_blocks(0, 1)));
  for (const Geometry& geometry : {Geometry{.k = 11}, Geometry{.k = 2, .m = 1}}) {
    encode_shard_header(kKey, geometry, block);
    CHECK_FALSE(decode_shard_header(kKey, block));
  }
}

TEST_CASE("a record never changes") {
  CHECK(hex(encode_record(kKey, 1234, kRecord)) ==
        "54524543881300000700000000000000000000000200000009000000000000009f2780d6d121a058");
}

TEST_CASE("a record is found only whole, and where it was written") {
  ByteWriter payload;
  payload.raw(bytes_of("TRECTREC.."));
  const auto record = encode_record(kKey, 110, kRecord);
  payload.raw(record);
  payload.raw(record);  // a user's file that holds a copy of the shard
  const auto found = find_records({kKey.pool, kKey.stripe, 0}, 100, payload.bytes());
  REQUIRE(found.size() == 1);
  CHECK(found[0].record == kRecord);
  CHECK(found[0].data_position == 150);
  CHECK(find_records(kKey, 110, record).size() == 1);
  CHECK(find_records(kKey, 110, Bytes(record).first(kRecordBytes - 1)).empty());
  CHECK(find_records({kKey.pool, kKey.stripe + 1, 0}, 110, record).empty());
}

TEST_CASE("numbers are little-endian, and reading past the end is noticed") {
  ByteWriter out;
  out.u8(1);
  out.u32(0x02030405);
  out.text("hi");
  CHECK(hex(out.bytes()) == "0105040302020000006869");
  ByteReader in(out.bytes());
  CHECK(in.u8() == 1);
  CHECK(in.u32() == 0x02030405);
  CHECK(in.text() == "hi");
  CHECK(in.ok());
  CHECK(in.u64() == 0);
  CHECK_FALSE(in.ok());
}

TEST_CASE("bytes are copied to the start of their target, and never past its end") {
  std::vector<uint8_t> target(3, '.');
  copy_bytes({}, {});
  copy_bytes(bytes_of("ab"), target);
  CHECK(text_of(target) == "ab.");
  CHECK_THROWS_AS(copy_bytes(bytes_of("wxyz"), target), std::length_error);
  CHECK(text_of(target) == "ab.");
}

TEST_CASE("an aligned buffer starts on a 4 KiB boundary") {
  const AlignedBuffer buffer(5000);
  CHECK(buffer.bytes().size() == 5000);
  CHECK(reinterpret_cast<uintptr_t>(buffer.bytes().data()) % 4096 == 0);
}

}  // namespace
}  // namespace terrace
