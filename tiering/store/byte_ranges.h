// A file's written bytes in memory: ranges that never overlap, the newer replacing the older.
#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>

#include "codec/bytes.h"

namespace terrace {

// The memory that chunks take. It includes overwritten bytes that share theirs with live ones.
using BufferMemory = std::atomic<uint64_t>;

struct Chunk {
  std::shared_ptr<const void> owner;
  Bytes bytes;

  // A copy, counted in `memory` for as long as any part of it is held.
  static Chunk copy_of(Bytes bytes, BufferMemory& memory);
  // The same, for bytes in a buffer that nobody will change. If they nearly fill it, it is kept instead.
  static Chunk from(const std::shared_ptr<AlignedBuffer>& buffer, Bytes bytes, BufferMemory& memory);
};

class ByteRanges {
 public:
  // What a range costs beside its bytes, in memory and in the catalog.
  static constexpr uint64_t kOverhead = 128;

  const std::map<uint64_t, Chunk>& chunks() const { return chunks_; }
  bool empty() const { return chunks_.empty(); }
  uint64_t bytes() const { return bytes_; }
  uint64_t cost() const { return bytes_ + kOverhead * chunks_.size(); }
  // Whether erasing this range would leave nothing.
  bool lies_within(uint64_t from, uint64_t to) const;

  void put(uint64_t offset, Chunk chunk);
  void erase(uint64_t from, uint64_t to);
  // Lays the part of `newer` between two offsets over this.
  void overlay(const ByteRanges& newer, uint64_t from = 0, uint64_t to = UINT64_MAX);

 private:
  std::map<uint64_t, Chunk>::const_iterator first_reaching(uint64_t offset) const;

  std::map<uint64_t, Chunk> chunks_;
  uint64_t bytes_ = 0;
};

}  // namespace terrace
