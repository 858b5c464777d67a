#include "tiering/store/byte_ranges.h"

#include <algorithm>
#include <utility>

namespace terrace {

Chunk Chunk::copy_of(Bytes bytes, BufferMemory& memory) {
  const uint64_t cost = bytes.size() + ByteRanges::kOverhead;
  std::unique_ptr<uint8_t[]> copy = std::make_unique_for_overwrite<uint8_t[]>(bytes.size());
  copy_bytes(bytes, {copy.get(), bytes.size()});
  memory += cost;
  const Bytes view(copy.get(), bytes.size());
  return {{copy.release(),
           [&memory, cost](const uint8_t* data) {
             memory -= cost;
             delete[] data;
           }},
          view};
}

Chunk Chunk::from(const std::shared_ptr<AlignedBuffer>& buffer, Bytes bytes, BufferMemory& memory) {
  if (!buffer || bytes.size() < buffer->bytes().size() / 8 * 7) return copy_of(bytes, memory);
  const uint64_t cost = buffer->bytes().size();
  memory += cost;
  return {{bytes.data(), [&memory, cost, buffer](const uint8_t*) { memory -= cost; }}, bytes};
}

std::map<uint64_t, Chunk>::const_iterator ByteRanges::first_reaching(uint64_t offset) const {
  const auto after = chunks_.upper_bound(offset);
  if (after == chunks_.begin()) return after;
  const auto before = std::prev(after);
  return before->first + before->second.bytes.size() > offset ? before : after;
}

bool ByteRanges::lies_within(uint64_t from, uint64_t to) const {
  return empty() || (chunks_.begin()->first >= from &&
                     chunks_.rbegin()->first + chunks_.rbegin()->second.bytes.size() <= to);
}

void ByteRanges::put(uint64_t offset, Chunk chunk) {
  erase(offset, offset + chunk.bytes.size());
  bytes_ += chunk.bytes.size();
  chunks_.emplace(offset, std::move(chunk));
}

void ByteRanges::erase(uint64_t from, uint64_t to) {
  for (auto at = first_reaching(from); at != chunks_.end() && at->first < to;) {
    const uint64_t start = at->first;
    const Chunk old = at->second;
    const uint64_t end = start + old.bytes.size();
    at = chunks_.erase(at);
    bytes_ -= std::min(end, to) - std::max(start, from);
    if (start < from) chunks_.emplace(start, Chunk{old.owner, old.bytes.first(from - start)});
    if (end > to) chunks_.emplace(to, Chunk{old.owner, old.bytes.last(end - to)});
  }
}

void ByteRanges::overlay(const ByteRanges& newer, uint64_t from, uint64_t to) {
  for (auto at = newer.first_reaching(from); at != newer.chunks_.end() && at->first < to; ++at) {
    const uint64_t start = std::max(at->first, from);
    const uint64_t end = std::min(at->first + at->second.bytes.size(), to);
    put(start, {at->second.owner, at->second.bytes.subspan(start - at->first, end - start)});
  }
}

}  // namespace terrace
