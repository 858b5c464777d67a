#include "codec/buffer_pool.h"

#include <algorithm>
#include <list>

#include "codec/bytes.h"
#include "tests/catch.h"

namespace terrace {
namespace {

TEST_CASE("pooled buffers are aligned and apart, and outlive the shrinking of the pool") {
  const size_t size = GENERATE(false, true) ? kLargeBufferBytes + 1000 : kPooledBytes;
  std::list<std::pair<uint8_t, AlignedBuffer>> held;
  for (uint8_t number = 0; number < 60; ++number) {
    const MutableBytes bytes = held.emplace_back(number, size - number % 3).second.bytes();
    REQUIRE(reinterpret_cast<uintptr_t>(bytes.data()) % 4096 == 0);
    std::ranges::fill(bytes, number);
    if (number % 20 != 19) continue;
    held.remove_if([](const auto& one) { return one.first % 25 > 2; });
    shrink_buffer_pool();
    shrink_buffer_pool();
  }
  REQUIRE(held.size() == 9);
  for (const auto& [number, buffer] : held) {
    CHECK(buffer.bytes().front() == number);
    CHECK(buffer.bytes().back() == number);
  }
}

TEST_CASE("a large buffer's memory is used again for one of about its size") {
  shrink_buffer_pool();
  shrink_buffer_pool();
  const uint8_t* first = AlignedBuffer(8 * kLargeBufferBytes).bytes().data();
  const AlignedBuffer second(8 * kLargeBufferBytes + 5000);
  CHECK(second.bytes().data() == first);
  CHECK(AlignedBuffer(8 * kLargeBufferBytes).bytes().data() != first);
}

}  // namespace
}  // namespace terrace
