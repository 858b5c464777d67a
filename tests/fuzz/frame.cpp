#include "codec/frame.h"

#include <zstd.h>

#include <algorithm>
#include <array>

#include "codec/frame_map.h"
#include "tests/fuzz/fuzz.h"

namespace terrace::fuzz {
namespace {

void open_frame(Bytes stored) {
  const std::optional<OpenFrame> frame = OpenFrame::open(stored);
  if (!frame) return;
  require(frame->data().size() <= kLongestFrame, "a frame is too long");
  std::vector<uint8_t> copy(frame->data().size());
  uint32_t skip = 0;
  for (const Record& run : frame->runs()) {
    require(frame->copy({.skip = skip, .length = run.length}, copy), "a run lies outside its frame");
    skip += run.length;
  }
}

void open_map(Bytes bytes) {
  const std::optional<FrameMap> map = FrameMap::decode(bytes);
  if (!map) return;
  require(std::ranges::equal(map->encode(), bytes), "a map changed when written again");
  for (uint64_t at = kRecordBytes; at < map->end();) {
    const std::optional<FrameMap::Stored> found = map->locate(at, UINT32_MAX);
    require(found && found->frame.stored_bytes <= kFrameBytes, "a map has a gap, or too long a frame");
    const uint64_t length = found->frame ? found->frame.length : found->length;
    require(map->cost(at, length) >= found->length && map->cost(at, length) >> 34 == 0,
            "a segment has the wrong cost");
    at += length;
  }
}

void try_all(Bytes input) {
  open_map(input);
  open_frame(input);
  // As a sound zstd frame, so that the list of runs is reached.
  std::vector<uint8_t> stored(ZSTD_compressBound(input.size()));
  stored.resize(ZSTD_compress(stored.data(), stored.size(), input.data(), input.size(), 1));
  open_frame(stored);
  // As damage to a real one.
  static const std::vector<uint8_t> kSound = [] {
    std::vector<uint8_t> text(3000);
    for (size_t i = 0; i < text.size(); ++i) text[i] = static_cast<uint8_t>(i * i % 23 + i / 500);
    return FrameWriter(3).compress(std::array{Record{2, 0, 1000, 1}, Record{3, 0, 2000, 1}},
                                   std::array{Bytes(text)});
  }();
  stored = kSound;
  for (size_t i = 0; i + 1 < input.size(); i += 2) stored[input[i] % stored.size()] = input[i + 1];
  open_frame(stored);
}

}  // namespace
}  // namespace terrace::fuzz

int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  terrace::fuzz::try_all({data, size});
  return 0;
}
