#include "tiering/catalog/wal.h"

#include <algorithm>

#include "tests/fuzz/fuzz.h"

namespace terrace::fuzz {
namespace {

constexpr uint64_t kPool = 7;
constexpr size_t kHeaderBytes = 32;
constexpr size_t kFrameBytes = 24 + kPageBytes;

void parse(Bytes log) {
  const std::optional<WalContents> contents = replay_wal(kPool, log);
  if (!contents) return;
  require(contents->commit >= contents->base, "a log ends before its base");
  for (const auto& [number, page] : contents->pages) {
    const std::optional<uint64_t> generation = verify_page(kPool, number, *page);
    require(generation && *generation <= contents->commit, "a log gave a bad page");
  }
}

// Written apart from the product's, from SQLite's description of its format.
class Sum {
 public:
  void add(Bytes bytes) {
    for (ByteReader in(bytes); !bytes.empty(); bytes = bytes.subspan(8)) {
      first_ += in.u32() + second_;
      second_ += in.u32() + first_;
    }
  }
  void store(MutableBytes at) const { store_u64(at, __builtin_bswap64(uint64_t{first_} << 32 | second_)); }

 private:
  uint32_t first_ = 0;
  uint32_t second_ = 0;
};

void fix_checksums(MutableBytes log) {
  Sum sum;
  sum.add(log.first(kHeaderBytes - 8));
  sum.store(log.subspan(kHeaderBytes - 8));
  for (MutableBytes frame = log.subspan(kHeaderBytes); frame.size() >= kFrameBytes;
       frame = frame.subspan(kFrameBytes)) {
    Page page = *copy_page(frame.subspan(24));
    seal_page(kPool, __builtin_bswap32(ByteReader(frame).u32()), generation_of(page), page);
    std::ranges::copy(page, &frame[24]);
    sum.add(frame.first(8));
    sum.add(page);
    sum.store(frame.subspan(16));
  }
}

std::vector<uint8_t> sound_log() {
  std::vector<uint8_t> log;
  WalCursor cursor = start_wal(4, 99, log);
  for (const uint32_t commit : {5U, 6U}) {
    PageSet pages;
    for (const uint32_t number : {1U, commit}) {
      Page page{};
      page[31] = 9;
      seal_page(kPool, number, commit, page);
      pages[number] = copy_page(page);
    }
    append_frames(cursor, pages, pages.at(1).get(), log);
  }
  std::vector<uint8_t> fixed = log;
  fix_checksums(fixed);
  require(fixed == log, "the log's checksums are not SQLite's");
  return log;
}

// The input is a length, then edits around the seams between frames, where all the fields are.
void fuzz_log(Bytes input) {
  static const std::vector<uint8_t> kSound = sound_log();
  std::vector<uint8_t> log = kSound;
  ByteReader in(input);
  const size_t cut = in.u32() % log.size();
  for (int edits = 0; edits < 64 && in.ok(); ++edits) {
    const size_t seam = size_t{in.u8()} % 7 * kFrameBytes;
    const size_t at = (seam + in.u8() % 64) % log.size();
    log[at] ^= in.u8();
  }
  parse(Bytes(log).first(log.size() - cut));
  fix_checksums(log);
  parse(Bytes(log).first(log.size() - cut));
}

}  // namespace
}  // namespace terrace::fuzz

int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  terrace::fuzz::parse({data, size});
  terrace::fuzz::fuzz_log({data, size});
  return 0;
}
