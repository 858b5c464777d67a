#include "codec/frame.h"

#include <array>

#include "codec/frame_map.h"
#include "tests/catch.h"
#include "tiering/base/random.h"

namespace terrace::test {
namespace {

// Of so many different values.
std::vector<uint8_t> bytes_among(uint64_t values, size_t size) {
  Random dice(values);
  std::vector<uint8_t> bytes(size);
  for (uint8_t& byte : bytes) byte = static_cast<uint8_t>(dice.below(values));
  return bytes;
}

std::vector<uint8_t> frame_of(Bytes bytes) {
  return FrameWriter(3).compress(std::array{Record{7, 100, static_cast<uint32_t>(bytes.size()), 9}},
                                 std::array{bytes});
}

TEST_CASE("a frame gives back its bytes and its runs, unless it would not save an eighth") {
  const std::vector<uint8_t> bytes = bytes_among(100, kFrameBytes);
  const std::optional<OpenFrame> frame = OpenFrame::open(frame_of(bytes));
  REQUIRE(frame);
  CHECK(std::ranges::equal(frame->data(), bytes));
  CHECK(frame->runs() == std::vector{Record{7, 100, kFrameBytes, 9}});
  std::array<uint8_t, 2> two{};
  CHECK_FALSE(frame->copy({.skip = kFrameBytes - 1, .length = 2}, two));
  CHECK(frame_of(bytes_among(140, kFrameBytes)).empty());
}

TEST_CASE("a frame that is cut short, has a tail, or is too long is refused") {
  std::vector<uint8_t> stored = frame_of(bytes_among(4, 2000));
  for (size_t size = 0; size < stored.size(); ++size)
    REQUIRE_FALSE(OpenFrame::open(Bytes(stored).first(size)));
  stored.push_back(0);
  CHECK_FALSE(OpenFrame::open(stored));
  CHECK_FALSE(OpenFrame::open(frame_of(std::vector<uint8_t>(kFrameBytes + 1))));
}

TEST_CASE("the probe passes over random bytes, and over nothing that would gain") {
  std::vector<uint8_t> bytes = bytes_among(256, kFrameBytes);
  CHECK_FALSE(seems_compressible(std::array{Bytes(bytes).first(5), Bytes(bytes).subspan(5)}));
  std::fill(bytes.end() - kFrameBytes / 8, bytes.end(), 0);
  CHECK(seems_compressible(std::array{Bytes(bytes)}));
  bytes = bytes_among(140, kFrameBytes);
  CHECK(seems_compressible(std::array{Bytes(bytes)}));
}

TEST_CASE("a map of frames finds each plain byte, and its costs add up") {
  FrameMap built;
  CHECK(built.add_frame(40, 100, 1000) == 40);
  CHECK(built.add_plain(180, 50, true) == 1040);
  CHECK(built.add_plain(270, 30, false) == 1130);
  CHECK(built.add_frame(340, 10, 500) == 1160);
  const FrameMap map = FrameMap::decode(built.encode()).value();
  const auto at = [&](uint64_t position) {
    const FrameMap::Stored found = map.locate(position, 10'000).value();
    return std::array<uint64_t, 4>{found.position, found.length, found.frame.skip, found.frame.length};
  };
  CHECK(at(45) == std::array<uint64_t, 4>{40, 100, 5, 995});
  CHECK(at(1130) == std::array<uint64_t, 4>{270, 30, 0, 0});
  CHECK_FALSE(map.locate(1660, 1));
  for (uint64_t cut = 0; cut <= 1620; ++cut)
    REQUIRE(map.cost(40, cut) + map.cost(40 + cut, 1620 - cut) == 310);
  built.add_frame(0, 1, 1);
  CHECK_FALSE(FrameMap::decode(built.encode()));
}

}  // namespace
}  // namespace terrace::test
