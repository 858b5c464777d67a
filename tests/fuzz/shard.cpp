#include "codec/shard.h"

#include <algorithm>

#include "codec/group_header.h"
#include "tests/fuzz/fuzz.h"

namespace terrace::fuzz {
namespace {

constexpr ShardKey kKey{7, 9, 1};

// Whatever geometry is accepted, a read of it must stay within its shards.
void parse_header(Bytes block, uint64_t position, uint64_t length) {
  const std::optional<GroupHeader> group = decode_group_header(kKey, block);
  const std::optional<Geometry> geometry = group ? group->geometry() : decode_shard_header(kKey, block);
  if (!geometry || geometry->payload_bytes() == 0) return;
  const CellRun run = geometry->locate(position % geometry->payload_bytes(), std::max<uint64_t>(length, 1));
  require(run.shard < geometry->k && run.length != 0 && run.blocks.first >= 1 &&
              geometry->row_of(run.blocks.first).covers(run.blocks) &&
              run.blocks.end <= geometry->shard_blocks + 1 &&
              run.skip + run.length <= run.blocks.count() * kPayloadBytes,
          "a run lies outside its shard");
}

void fuzz_header(Bytes input) {
  ByteReader in(input);
  const uint64_t position = in.u64();
  const uint64_t length = in.u32();
  parse_header(input, position, length);
  std::vector<uint8_t> block(kBlockBytes);
  encode_shard_header(kKey, {.k = 3, .m = 1, .cell_blocks = 16, .shard_blocks = 100}, block);
  if (length % 2 == 0) encode_group_header(kKey, {2, {{5, 3, 300}}}, block);
  for (size_t i = 0; i < 64; ++i) block[i] ^= in.u8();
  seal_blocks(kKey, 0, block);
  parse_header(block, position, length);
}

// Every "R" in the input becomes the start of a sound record, with the bytes there as its fields.
void fuzz_records(Bytes input) {
  const uint64_t position = ByteReader(input).u32();
  std::vector<uint8_t> payload(input.begin(), input.end());
  std::vector<FoundRecord> planted;
  for (size_t at = 0; at + kRecordBytes <= payload.size(); ++at) {
    if (payload[at] != 'R') continue;
    ByteReader in(Bytes(payload).subspan(at + 1));
    const Record record{in.u64(), in.u64(), in.u32(), in.u64()};
    std::ranges::copy(encode_record(kKey, position + at, record), &payload[at]);
    planted.push_back({record, position + at + kRecordBytes});
    at += kRecordBytes - 1;
  }
  for (const Bytes bytes : {input, Bytes(payload)}) {
    for (const FoundRecord& found : find_records(kKey, position, bytes))
      require(found.data_position - position <= bytes.size(), "a record lies outside the payload");
  }
  const std::vector<FoundRecord> found = find_records(kKey, position, payload);
  for (const FoundRecord& one : planted) {
    const auto at = std::ranges::find(found, one.data_position, &FoundRecord::data_position);
    require(at != found.end() && at->record == one.record, "a record was missed");
  }
}

}  // namespace
}  // namespace terrace::fuzz

int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  terrace::fuzz::fuzz_header({data, size});
  terrace::fuzz::fuzz_records({data, size});
  return 0;
}
