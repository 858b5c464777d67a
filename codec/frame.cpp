#include "codec/frame.h"

#include <zstd.h>

#include <algorithm>
#include <array>
#include <new>

namespace terrace {

bool seems_compressible(std::span<const Bytes> parts) {
  constexpr size_t kSamples = 32;
  constexpr size_t kSampleBytes = 64;
  // Two random bytes are equal once in 256 times. At this rate zstd could not save an eighth by their
  // frequencies.
  constexpr uint64_t kLeastOddsOfRandom = 200;
  size_t total = 0;
  for (const Bytes part : parts) total += part.size();
  if (total < kSamples * kSampleBytes) return true;
  std::array<uint32_t, 256> counts{};
  uint64_t seen = 0;
  uint64_t equal_pairs = 0;
  size_t at = total / kSamples / 2;
  for (const Bytes part : parts) {
    for (; at < part.size(); at += total / kSamples) {
      for (const uint8_t byte : part.subspan(at, std::min(kSampleBytes, part.size() - at))) {
        equal_pairs += counts[byte]++;
        ++seen;
      }
    }
    at -= part.size();
  }
  return equal_pairs * kLeastOddsOfRandom > seen * (seen - 1) / 2;
}

FrameWriter::FrameWriter(Compression level) : context_(ZSTD_createCCtx(), ZSTD_freeCCtx), level_(level) {
  if (!context_) throw std::bad_alloc();
}

std::vector<uint8_t> FrameWriter::compress(std::span<const Record> runs, std::span<const Bytes> data) {
  plain_.clear();
  for (const Bytes part : data) plain_.insert(plain_.end(), part.begin(), part.end());
  // The runs would have had a record each, and the frame has one.
  const size_t most = (plain_.size() + (runs.size() - 1) * kRecordBytes) / 8 * 7;
  ByteWriter list;
  for (const Record& run : runs) {
    list.u32(run.length);
    list.u64(run.inode);
    list.u64(run.offset);
    list.u64(run.generation);
  }
  list.u32(static_cast<uint32_t>(runs.size()));
  plain_.insert(plain_.end(), list.bytes().begin(), list.bytes().end());
  const AlignedBuffer memory(ZSTD_compressBound(plain_.size()));
  const MutableBytes stored = memory.bytes();
  const size_t size =
      ZSTD_compressCCtx(context_.get(), stored.data(), stored.size(), plain_.data(), plain_.size(), level_);
  if (ZSTD_isError(size) != 0 || size > std::min<size_t>(most, kFrameBytes)) return {};
  return {stored.data(), stored.data() + size};
}

std::optional<OpenFrame> OpenFrame::open(Bytes stored) {
  thread_local const std::unique_ptr<ZSTD_DCtx, size_t (*)(ZSTD_DCtx*)> kContext(ZSTD_createDCtx(),
                                                                                 ZSTD_freeDCtx);
  if (!kContext) throw std::bad_alloc();
  // The library would also take its older formats, whose decoders allocate what the input asks for.
  if (ByteReader(stored).u32() != ZSTD_MAGICNUMBER ||
      ZSTD_findFrameCompressedSize(stored.data(), stored.size()) != stored.size())
    return std::nullopt;
  OpenFrame frame;
  const MutableBytes memory = frame.memory_.bytes();
  const size_t size =
      ZSTD_decompressDCtx(kContext.get(), memory.data(), memory.size(), stored.data(), stored.size());
  if (ZSTD_isError(size) != 0 || size < 4) return std::nullopt;
  const uint64_t list_bytes = uint64_t{ByteReader(memory.subspan(size - 4)).u32()} * kFrameRunBytes;
  if (list_bytes > size - 4) return std::nullopt;
  frame.data_ = memory.first(size - 4 - list_bytes);
  frame.list_ = memory.subspan(frame.data_.size(), list_bytes);
  uint64_t listed = 0;
  for (const Record& run : frame.runs()) listed += run.length;
  if (listed != frame.data_.size()) return std::nullopt;
  return frame;
}

std::vector<Record> OpenFrame::runs() const {
  std::vector<Record> all(list_.size() / kFrameRunBytes);
  ByteReader in(list_);
  for (Record& run : all) {
    const uint32_t length = in.u32();
    run = {.inode = in.u64(), .offset = in.u64(), .length = length, .generation = in.u64()};
  }
  return all;
}

bool OpenFrame::copy(const FramePart& part, MutableBytes to) const {
  if (uint64_t{part.skip} + part.length > data_.size()) return false;
  copy_bytes(data_.subspan(part.skip, part.length), to);
  return true;
}

}  // namespace terrace
