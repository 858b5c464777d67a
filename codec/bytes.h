// Byte spans, aligned buffers, and the little-endian encoding of every on-disk structure.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace terrace {

using Bytes = std::span<const uint8_t>;
using MutableBytes = std::span<uint8_t>;

inline Bytes bytes_of(std::string_view text) {
  return {reinterpret_cast<const uint8_t*>(text.data()), text.size()};
}
inline std::string_view text_of(Bytes bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

// Copies to the start of `to`, or throws std::length_error if that is too short. Use this and not
// std::ranges::copy, which in libstdc++ 12 copies constant bytes one at a time.
void copy_bytes(Bytes from, MutableBytes to);

// Uninitialised memory on a 4 KiB boundary, as direct I/O needs it.
class AlignedBuffer {
 public:
  explicit AlignedBuffer(size_t size);
  MutableBytes bytes() const { return bytes_; }

 private:
  std::unique_ptr<uint8_t, void (*)(uint8_t*)> storage_;
  MutableBytes bytes_;
};

class ByteWriter {
 public:
  void u8(uint8_t value) { put(value, 1); }
  void u32(uint32_t value) { put(value, 4); }
  void u64(uint64_t value) { put(value, 8); }
  void raw(Bytes bytes);
  // A u32 length, then the bytes.
  void text(std::string_view value);
  const std::vector<uint8_t>& bytes() const { return bytes_; }

 private:
  void put(uint64_t value, int width);
  std::vector<uint8_t> bytes_;
};

// Reading past the end gives zeros and empty strings, and clears ok().
class ByteReader {
 public:
  explicit ByteReader(Bytes bytes) : rest_(bytes) {}
  uint8_t u8() { return static_cast<uint8_t>(get(1)); }
  uint32_t u32() { return static_cast<uint32_t>(get(4)); }
  uint64_t u64() { return get(8); }
  Bytes raw(size_t size);
  std::string text() { return std::string(text_of(raw(u32()))); }
  bool ok() const { return ok_; }

 private:
  uint64_t get(size_t width);
  Bytes rest_;
  bool ok_ = true;
};

void store_u64(MutableBytes at, uint64_t value);
uint64_t load_u64(Bytes at);

}  // namespace terrace
