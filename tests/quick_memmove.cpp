// ASan's memmove copies byte by byte, which takes a fifth of the tests' time, and std::copy calls it.
// Its memcpy checks the same and is quick. So under ASan, the test programs use this memmove.
#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's names are reserved ones.
extern "C" void* memmove(void* to, const void* from, size_t size) noexcept {
  auto* const target = static_cast<char*>(to);
  const auto* const source = static_cast<const char*>(from);
  const uintptr_t ahead = reinterpret_cast<uintptr_t>(to) - reinterpret_cast<uintptr_t>(from);
  if (ahead >= size && -ahead >= size) return std::memcpy(to, from, size);
  std::array<char, 1024> part;
  for (size_t done = 0; done < size; done += part.size()) {
    const size_t length = std::min(part.size(), size - done);
    const size_t at = ahead < size ? size - done - length : done;
    std::memcpy(part.data(), source + at, length);
    std::memcpy(target + at, part.data(), length);
  }
  return to;
}
