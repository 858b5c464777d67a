#include "tiering/store/read_ahead.h"

#include <algorithm>

namespace terrace {

StripeRange ReadAhead::nearer(const Source& source) const {
  return source.cached && expected_finish(members_, *source.cached) < 1 ? *source.cached : source.primary;
}

// The streams share the cache, and leave some for the rows that they are in the middle of.
uint64_t ReadAhead::window_for(const ReadCursor& cursor) {
  const Duration now = members_.environment().clock.steady();
  streams_[&cursor] = now;
  std::erase_if(streams_, [&](const auto& stream) { return now - stream.second > std::chrono::seconds(2); });
  return std::min({4 * cursor.run_bytes, 32 * kMiB, ReadCache::kBytes / 2 / streams_.size()});
}

Lookahead ReadAhead::for_stream(InodeId inode, uint64_t size, uint64_t offset, uint64_t length,
                                ReadCursor& cursor) {
  constexpr uint64_t kLeastWorthwhile = 128 * kKiB;
  // The kernel's own read-ahead sends large requests, which overtake each other.
  const uint64_t disorder = length >= 64 * kKiB ? 8 * kMiB : 0;
  if (offset + disorder < cursor.next || offset > cursor.next + disorder) cursor = {offset, 0, offset};
  cursor.next = std::max(cursor.next, offset + length);
  cursor.run_bytes += length;
  if (cursor.run_bytes < 256 * kKiB || cursor.ahead >= size) return {};

  const uint64_t window = window_for(cursor);
  const uint64_t from = std::max(cursor.ahead, offset);
  const uint64_t to = std::min(size, cursor.next + window);
  if (to < size && to < from + window / 2) return {};
  cursor.ahead = to;
  Lookahead lookahead{.whole_rows = cursor.run_bytes >= kMiB && size - offset >= 4 * kMiB};
  for (Object& object :
       catalog_.objects().of_file(inode, from / kObjectBytes, divide_up(window, kObjectBytes) + 2)) {
    if (object.start() >= to) break;
    const auto end = static_cast<uint32_t>(std::min<uint64_t>(to - object.start(), kObjectBytes));
    const auto start = static_cast<uint32_t>(minus(from, object.start()));
    std::vector<Source> sources = find_sources(catalog_, object, start, end);
    // The cached copy lies as it was written, perhaps in many pieces. The coded one lies in order.
    if (sources.size() > 2 + (end - start) / (2 * kLeastWorthwhile)) {
      object.cached_bytes = 0;
      sources = find_sources(catalog_, object, start, end);
    }
    for (const Source& source : sources) {
      if (source.length() < kLeastWorthwhile) continue;
      // In parts, so that both copies of a mirror get some.
      for (StripeRange rest = nearer(source); rest.length != 0;) {
        lookahead.ranges.push_back(rest.split_off(std::min(rest.length, 4 * kMiB)));
      }
    }
  }
  return lookahead;
}

Lookahead ReadAhead::for_small_file(const Source& source) {
  constexpr uint64_t kNear = 256 * kKiB;
  StripeRange range = nearer(source);
  const auto neighbours = std::ranges::count_if(recent_, [&](const auto& read) {
    return read.first == range.stripe->id && read.second != range.position &&
           read.second + kNear > range.position && read.second < range.position + kNear;
  });
  recent_.at(next_recent_++ % recent_.size()) = {range.stripe->id, range.position};
  if (neighbours < 2) return {};
  range.length = std::min(2 * kMiB, minus(range.stripe->geometry.payload_bytes(), range.position));
  return {{range}};
}

}  // namespace terrace
