#include "tiering/store/read_ahead.h"

#include <algorithm>

namespace terrace {
namespace {

// A shorter run of a stripe is nearly all seek.
constexpr uint64_t kLeastWorthwhileBytes = 128 * kKiB;
constexpr uint64_t kLongestCellBytes = uint64_t{kMaxCellBlocks} * kPayloadBytes;

// Ranges that follow each other in a stripe: what small writes have left of a long one, or small writes that
// were destaged together.
struct Run {
  StripeRange span;
  uint64_t wanted_bytes = 0;
  std::vector<StripeRange> ranges;

  // The gaps are read too, so they may come to no more than what is wanted.
  bool goes_on_with(const StripeRange& range) const {
    constexpr uint64_t kLongestGapBytes = 128 * kKiB;
    const uint64_t end = span.position + span.length;
    return range.position >= end && range.position <= end + kLongestGapBytes &&
           range.position - span.position <= 2 * wanted_bytes + range.length;
  }
};

std::vector<Run> runs_of(const std::vector<StripeRange>& ranges) {
  std::vector<Run> runs;
  std::map<std::pair<StripeId, uint32_t>, size_t> latest;
  for (const StripeRange& range : ranges) {
    const auto [found, is_first] = latest.try_emplace({range.stripe->id, range.copies}, 0);
    if (is_first || !runs[found->second].goes_on_with(range)) {
      found->second = runs.size();
      runs.push_back({range});
    }
    Run& run = runs[found->second];
    run.span = {range.stripe, range.copies, run.span.position,
                range.position + range.length - run.span.position};
    run.wanted_bytes += range.length;
    run.ranges.push_back(range);
  }
  return runs;
}

}  // namespace

StripeRange ReadAhead::nearer(const Source& source) const {
  return source.cached && expected_finish(members_, *source.cached) < 1 ? *source.cached : source.primary;
}

// The streams share the cache, less what the requests that are being served take. A stream also holds a
// partly used cell at each end of its window.
uint64_t ReadAhead::share_of_cache(const ReadCursor& cursor) {
  const uint64_t cache = members_.memory().of(kReadCacheBytes);
  const uint64_t largest_window = cache / 3;
  const MutexLock lock(mutex_);
  const Duration now = members_.environment().clock.steady();
  streams_[&cursor] = now;
  std::erase_if(streams_, [&](const auto& stream) { return now - stream.second > std::chrono::seconds(2); });
  return std::min(largest_window, minus((cache - largest_window) / streams_.size(), 2 * kLongestCellBytes));
}

std::optional<ReadAhead::Window> ReadAhead::advance(uint64_t file_size, Span read, ReadCursor& cursor) {
  constexpr uint64_t kLeastStreamBytes = 256 * kKiB;
  // The kernel's own read-ahead sends large requests, which overtake each other.
  const uint64_t disorder = read.length() >= 64 * kKiB ? 8 * kMiB : 0;
  if (read.from + disorder < cursor.next || read.from > cursor.next + disorder) {
    cursor.next = read.from;
    cursor.run_bytes = 0;
  }
  const bool was_stream = cursor.run_bytes >= kLeastStreamBytes;
  cursor.next = std::max(cursor.next, read.to);
  cursor.run_bytes += read.length();
  // Requests that were overtaken are still to come. A reader that skips has left a longer gap.
  if (!was_stream || cursor.ahead + disorder / 2 < read.from) cursor.ahead = read.from;
  if (cursor.run_bytes < kLeastStreamBytes || cursor.ahead >= file_size) return std::nullopt;

  const uint64_t bytes = std::min(4 * cursor.run_bytes, share_of_cache(cursor));
  const Span span{cursor.ahead, std::min(file_size, cursor.next + bytes)};
  if (span.to <= span.from || (span.to < file_size && span.to < span.from + bytes / 2)) return std::nullopt;
  cursor.ahead = span.to;
  return Window{span, cursor.run_bytes >= kMiB && file_size - read.from >= 4 * kMiB};
}

void ReadAhead::add_pieces(const Object& object, Span span, std::vector<Piece>& pieces) {
  // An object of single blocks has so many.
  constexpr size_t kMostPieces = kObjectBytes / kBlockBytes;
  const uint32_t from = object.within(span.from);
  const uint32_t to = object.within(span.to);
  if (from >= to) return;
  std::vector<Source> sources = sources_of(catalog_, object.id, from, to, kMostPieces);
  // The cached copy lies as it was written, perhaps in many pieces. The coded one lies in order.
  const auto pieces_of_cache = static_cast<size_t>(std::ranges::count_if(sources, [](const Source& one) {
    return !one.primary.frame || one.primary.frame.length < kFrameBytes;
  }));
  if (object.cached_bytes != 0 && pieces_of_cache > 2 + (to - from) / (2 * kLeastWorthwhileBytes)) {
    for (Source& source : sources) source.cached.reset();
  }
  for (const Source& source : sources) {
    if (StripeRange range = nearer(source); range.lies_in_stripe())
      pieces.push_back({object.start() + source.offset, std::move(range)});
  }
}

// A window goes on past `end` to the end of the cell that it is in, so that no cell costs two seeks.
uint64_t ReadAhead::end_of_cell(uint64_t end, const std::vector<Piece>& pieces) {
  // A shorter piece is likely a patch, and it is the cell around that which counts.
  constexpr uint64_t kLeastBytes = 32 * kKiB;
  const auto found = std::find_if(pieces.rbegin(), pieces.rend(), [&](const Piece& piece) {
    return piece.offset < end && piece.range.file_bytes() >= kLeastBytes;
  });
  if (found == pieces.rend()) return end;
  const Stripe& stripe = *found->range.stripe;
  const uint64_t last = found->range.position + std::min(end - found->offset, found->range.length) - 1;
  const uint64_t cell_end =
      last + stripe.geometry.locate(last, stripe.geometry.payload_bytes() - last).length;
  for (const auto& [offset, range] : pieces) {
    if (range.stripe->id == stripe.id && range.position < cell_end && range.position + range.length > last)
      end = std::max(end, offset + (range.frame ? range.file_bytes()
                                                : std::min(range.length, cell_end - range.position)));
  }
  return end;
}

void ReadAhead::start_reading(const std::vector<StripeRange>& ranges, bool whole_rows) {
  // A run is asked for in parts, so that both copies of a mirror get some.
  constexpr uint64_t kPartBytes = 4 * kMiB;
  // Each costs a seek, so more would hold up the long runs for seconds.
  constexpr size_t kMostShortRuns = 256;
  std::vector<StripeRange> short_runs;
  std::vector<StripeRange> parts;
  for (const Run& run : runs_of(ranges)) {
    if (run.span.length < kLeastWorthwhileBytes) {
      if (short_runs.size() < kMostShortRuns) short_runs.push_back(run.span);
      continue;
    }
    for (StripeRange rest : run.ranges) {
      while (rest.length != 0) parts.push_back(rest.split_off(std::min(rest.length, kPartBytes)));
    }
  }
  if (!short_runs.empty()) reader_.read_blocks_ahead(short_runs);
  if (!parts.empty()) reader_.read_ahead(parts, whole_rows);
}

void ReadAhead::follow_stream(InodeId inode, uint64_t file_size, Span read, ReadCursor& cursor) {
  const auto find = [this, inode](Span reach) {
    const std::vector<Object> objects = catalog_.transact([&](Transaction& txn) {
      return txn.objects().of_file(inode, reach.from / kObjectBytes,
                                   divide_up(reach.length(), kObjectBytes) + 1);
    });
    std::vector<Piece> pieces;
    for (const Object& object : objects) add_pieces(object, reach, pieces);
    return pieces;
  };
  follow_stream(find, file_size, read, cursor);
}

void ReadAhead::follow_stream(const PieceFinder& find, uint64_t file_size, Span read, ReadCursor& cursor) {
  const TurnLock turn(cursor.turn);
  const std::optional<Window> window = advance(file_size, read, cursor);
  if (!window) return;
  std::vector<Piece> pieces = find({window->span.from, window->span.to + kLongestCellBytes});
  cursor.ahead = end_of_cell(cursor.ahead, pieces);
  std::vector<StripeRange> ranges;
  for (auto& [offset, range] : pieces) {
    if (offset < cursor.ahead)
      ranges.push_back(range.split_off(std::min(range.file_bytes(), cursor.ahead - offset)).as_stored());
  }
  start_reading(ranges, window->whole_rows);
}

void ReadAhead::follow_small_file(const Source& source) {
  constexpr uint64_t kNearBytes = 256 * kKiB;
  constexpr uint64_t kNeighbourhoodBytes = 2 * kMiB;
  StripeRange range = nearer(source).as_stored();
  {
    const MutexLock lock(mutex_);
    const auto neighbours = std::ranges::count_if(recent_, [&](const auto& read) {
      return read.first == range.stripe->id && read.second != range.position &&
             read.second + kNearBytes > range.position && read.second < range.position + kNearBytes;
    });
    recent_.at(next_recent_++ % recent_.size()) = {range.stripe->id, range.position};
    if (neighbours < 2) return;
  }
  // Whole cells, or each further file would add a short read.
  const Geometry& geometry = range.stripe->geometry;
  if (!range.lies_in_stripe()) return;
  const CellRun first = geometry.locate(range.position, 1);
  const uint64_t end = geometry.is_group
                           ? geometry.position_of(first.shard, range.stripe->blocks_of(first.shard) + 1)
                           : geometry.payload_bytes();
  const uint64_t last = std::min(range.position + kNeighbourhoodBytes, end - 1);
  range.position -=
      uint64_t{first.blocks.first - geometry.row_of(first.blocks.first).first} * kPayloadBytes + first.skip;
  range.length = last + geometry.locate(last, geometry.payload_bytes() - last).length - range.position;
  reader_.read_ahead({&range, 1}, false);
}

void ReadAhead::start_disks(const Source& source, uint64_t bytes_left) {
  const StripeRange& range = source.primary;
  const Stripe& stripe = *range.stripe;
  if (source.cached || stripe.kind != StripeKind::kCoded || !range.lies_in_stripe()) return;
  const Geometry& geometry = stripe.geometry;
  const auto is_asleep = [&](uint32_t shard) {
    const MemberPtr member = members_.find(stripe.shards[shard].disk);
    return member && member->spindle().may_be_asleep();
  };
  const uint32_t first = geometry.locate(range.position, 1).shard;
  const uint64_t cells = divide_up(bytes_left, uint64_t{geometry.cell_blocks} * kPayloadBytes);
  // In the file's later stripes, the disks that have parity here have data.
  const bool goes_on = range.position + bytes_left > geometry.payload_bytes();
  const uint32_t among = goes_on ? geometry.width() : geometry.k;
  for (uint32_t next = 1; next < among && (goes_on || next < cells); ++next) {
    if (const uint32_t shard = (first + next) % among; is_asleep(shard))
      start_fetch(members_, stripe, shard, {0, 1}, {Lane::kReadAhead});
  }
}

}  // namespace terrace
