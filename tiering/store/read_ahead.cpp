#include "tiering/store/read_ahead.h"

#include <algorithm>

namespace terrace {
namespace {

// A shorter run of a stripe would be nearly all seek.
constexpr uint64_t kLeastWorthwhileBytes = 128 * kKiB;

}  // namespace

StripeRange ReadAhead::nearer(const Source& source) const {
  return source.cached && expected_finish(members_, *source.cached) < 1 ? *source.cached : source.primary;
}

std::optional<ReadAhead::Window> ReadAhead::advance(uint64_t file_size, Span read, ReadCursor& cursor) {
  constexpr uint64_t kLeastStreamBytes = 256 * kKiB;
  constexpr uint64_t kLargestWindowBytes = kReadCacheBytes / 3;
  const MutexLock lock(mutex_);
  // The kernel's own read-ahead sends large requests, which overtake each other.
  const uint64_t disorder = read.length() >= 64 * kKiB ? 8 * kMiB : 0;
  if (read.from + disorder < cursor.next || read.from > cursor.next + disorder)
    cursor = {read.from, 0, read.from};
  cursor.next = std::max(cursor.next, read.to);
  cursor.run_bytes += read.length();
  if (cursor.run_bytes < kLeastStreamBytes || cursor.ahead >= file_size) return std::nullopt;

  // The streams share the cache, and leave some for the rows that they are in the middle of.
  const Duration now = members_.environment().clock.steady();
  streams_[&cursor] = now;
  std::erase_if(streams_, [&](const auto& stream) { return now - stream.second > std::chrono::seconds(2); });
  const uint64_t bytes =
      std::min({4 * cursor.run_bytes, kLargestWindowBytes, kReadCacheBytes / 2 / streams_.size()});
  const Span span{std::max(cursor.ahead, read.from), std::min(file_size, cursor.next + bytes)};
  if (span.to <= span.from || (span.to < file_size && span.to < span.from + bytes / 2)) return std::nullopt;
  cursor.ahead = span.to;
  return Window{span, cursor.run_bytes >= kMiB && file_size - read.from >= 4 * kMiB};
}

void ReadAhead::add_ranges(const Object& object, Span window, std::vector<StripeRange>& ranges) {
  // An object in more pieces than this has few that are worthwhile.
  constexpr size_t kMostPieces = 1024;
  // A run is asked for in parts, so that both copies of a mirror get some.
  constexpr uint64_t kPartBytes = 4 * kMiB;
  const uint32_t from = object.within(window.from);
  const uint32_t to = object.within(window.to);
  if (from >= to) return;
  std::vector<Source> sources = sources_of(catalog_, object.id, from, to, kMostPieces);
  // The cached copy lies as it was written, perhaps in many pieces. The coded one lies in order.
  if (object.cached_bytes != 0 && sources.size() > 2 + (to - from) / (2 * kLeastWorthwhileBytes)) {
    Object uncached = object;
    uncached.cached_bytes = 0;
    sources = catalog_.transact(
        [&](Transaction& txn) { return find_sources(txn.tables(), uncached, from, to).sources; });
  }
  for (const Source& source : sources) {
    if (source.length() < kLeastWorthwhileBytes) continue;
    for (StripeRange rest = nearer(source); rest.length != 0;)
      ranges.push_back(rest.split_off(std::min(rest.length, kPartBytes)));
  }
}

void ReadAhead::follow_stream(InodeId inode, uint64_t file_size, Span read, ReadCursor& cursor) {
  const std::optional<Window> window = advance(file_size, read, cursor);
  if (!window) return;
  const std::vector<Object> objects = catalog_.transact([&](Transaction& txn) {
    return txn.objects().of_file(inode, window->span.from / kObjectBytes,
                                 divide_up(window->span.length(), kObjectBytes) + 1);
  });
  std::vector<StripeRange> ranges;
  for (const Object& object : objects) add_ranges(object, window->span, ranges);
  if (!ranges.empty()) reader_.read_ahead(ranges, window->whole_rows);
}

void ReadAhead::follow_small_file(const Source& source) {
  constexpr uint64_t kNearBytes = 256 * kKiB;
  constexpr uint64_t kNeighbourhoodBytes = 2 * kMiB;
  StripeRange range = nearer(source);
  {
    const MutexLock lock(mutex_);
    const auto neighbours = std::ranges::count_if(recent_, [&](const auto& read) {
      return read.first == range.stripe->id && read.second != range.position &&
             read.second + kNearBytes > range.position && read.second < range.position + kNearBytes;
    });
    recent_.at(next_recent_++ % recent_.size()) = {range.stripe->id, range.position};
    if (neighbours < 2) return;
  }
  range.length = std::min(kNeighbourhoodBytes, minus(range.stripe->geometry.payload_bytes(), range.position));
  reader_.read_ahead({&range, 1}, false);
}

}  // namespace terrace
