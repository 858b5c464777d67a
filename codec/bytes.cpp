#include "codec/bytes.h"

#include <endian.h>

#include <cstring>
#include <stdexcept>

#include "codec/buffer_pool.h"

namespace terrace {

void copy_bytes(Bytes from, MutableBytes to) {
  if (from.size() > to.size()) throw std::length_error("bytes do not fit where they are copied to");
  if (!from.empty()) std::memcpy(to.data(), from.data(), from.size());
}

// glibc's aligned allocator fragments badly under buffers of mixed sizes, so align by hand.
AlignedBuffer::AlignedBuffer(size_t size) : storage_(nullptr, return_pooled_buffer) {
  constexpr size_t kAlignment = 4096;
  size_t space = size + kAlignment;
  if (size > kPooledBytes / 4 * 3 && size <= kPooledBytes) {
    storage_.reset(take_pooled_buffer());
  } else if (size >= kLargeBufferBytes) {
    storage_ = {take_large_buffer(size), return_large_buffer};
  } else {
    storage_ = {new uint8_t[space], [](uint8_t* memory) { delete[] memory; }};
  }
  void* start = storage_.get();
  bytes_ = {static_cast<uint8_t*>(std::align(kAlignment, size, start, space)), size};
}

void ByteWriter::raw(Bytes bytes) {
  for (const uint8_t byte : bytes) bytes_.push_back(byte);
}

void ByteWriter::text(std::string_view value) {
  u32(static_cast<uint32_t>(value.size()));
  raw(bytes_of(value));
}

void ByteWriter::put(uint64_t value, int width) {
  for (int i = 0; i < width; ++i) bytes_.push_back(static_cast<uint8_t>(value >> (8 * i)));
}

Bytes ByteReader::raw(size_t size) {
  if (size > rest_.size()) {
    ok_ = false;
    rest_ = {};
    return {};
  }
  const Bytes taken = rest_.first(size);
  rest_ = rest_.subspan(size);
  return taken;
}

uint64_t ByteReader::get(size_t width) {
  uint64_t value = 0;
  const Bytes bytes = raw(width);
  for (size_t i = 0; i < bytes.size(); ++i) value |= uint64_t{bytes[i]} << (8 * i);
  return value;
}

void store_u64(MutableBytes at, uint64_t value) {
  value = htole64(value);
  std::memcpy(at.data(), &value, sizeof value);
}

uint64_t load_u64(Bytes at) {
  uint64_t value = 0;
  std::memcpy(&value, at.data(), sizeof value);
  return le64toh(value);
}

}  // namespace terrace
