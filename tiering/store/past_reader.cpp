#include "tiering/store/past_reader.h"

#include <algorithm>

#include "tiering/catalog/past.h"
#include "tiering/store/past_sources.h"

namespace terrace {

uint64_t PastReader::size_of(SnapshotId snapshot, InodeId file) {
  return use_.catalog.transact([&](Transaction& txn) {
    if (txn.tables().database().has_lost_changes()) fail(EIO, "the catalog has failed: mount the pool again");
    return Past(txn.tables(), snapshot).inode(file).size;
  });
}

size_t PastReader::read(SnapshotId snapshot, InodeId file, uint64_t offset, MutableBytes to,
                        ReadCursor& cursor) {
  const uint64_t size = size_of(snapshot, file);
  to = to.first(std::min<uint64_t>(to.size(), minus(size, offset)));
  if (to.empty()) return 0;
  const Span span{offset, offset + to.size()};
  const AtExit pin = use_.pins.pin();
  const std::vector<PastSource> sources = past_sources(use_.catalog, snapshot, file, span);
  const auto find_pieces = [&](Span reach) {
    std::vector<ReadAhead::Piece> pieces;
    for (const PastSource& one :
         past_sources(use_.catalog, snapshot, file, {reach.from, std::min(reach.to, size)})) {
      if (one.source.primary.lies_in_stripe()) pieces.push_back({one.offset, one.source.primary});
    }
    return pieces;
  };
  if (offset == 0 && !sources.empty()) use_.read_ahead.start_disks(sources.front().source, size);
  if (size > kSmallFileBytes) {
    use_.read_ahead.follow_stream(find_pieces, size, span, cursor);
  } else if (offset == 0 && !sources.empty()) {
    use_.read_ahead.follow_small_file(sources.front().source);
  }
  std::vector<SourceRead> reads;
  size_t filled = 0;
  for (const PastSource& one : sources) {
    std::ranges::fill(to.first(one.offset - offset).subspan(filled), 0);
    reads.push_back({one.source, to.subspan(one.offset - offset, one.source.length())});
    filled = one.offset - offset + one.source.length();
  }
  std::ranges::fill(to.subspan(filled), 0);
  read_sources(use_.members, use_.stripes, reads, Lane::kRead);
  if (std::ranges::any_of(reads, &SourceRead::failed))
    fail(EIO, "cannot read inode {} of a snapshot at byte {}: too many of its shards are away or damaged",
         number(file), offset);
  return to.size();
}

std::vector<StoredRun> PastReader::stored_runs(SnapshotId snapshot, InodeId file, Span span) {
  std::vector<Source> sources;
  for (PastSource& one : past_sources(use_.catalog, snapshot, file, span))
    sources.push_back(std::move(one.source));
  return stored_runs_of(span.from / kObjectBytes * kObjectBytes, sources);
}

// As for a live file, a block with any data in it is all data.
std::optional<uint64_t> PastReader::seek(SnapshotId snapshot, InodeId file, uint64_t offset, bool data) {
  const uint64_t size = size_of(snapshot, file);
  if (offset >= size) return std::nullopt;
  for (uint64_t at = offset / kBlockBytes * kBlockBytes; at < size;) {
    const std::optional<uint64_t> part = use_.catalog.transact(
        [&](Transaction& txn) { return next_past_part(txn.tables(), snapshot, file, at / kObjectBytes); });
    if (!data && part != at / kObjectBytes) return std::max(at, offset);
    if (!part) break;
    at = std::max(at, *part * kObjectBytes);
    const uint64_t end = (*part + 1) * kObjectBytes;
    for (const PastSource& one : past_sources(use_.catalog, snapshot, file, {at, std::min(end, size)})) {
      const uint64_t first_block = one.offset / kBlockBytes * kBlockBytes;
      if (data) return std::max(first_block, offset);
      if (first_block > at) break;
      at = divide_up(one.offset + one.source.length(), kBlockBytes) * kBlockBytes;
    }
    if (!data && at < end) return std::clamp(at, offset, size);
    at = end;
  }
  return data ? std::nullopt : std::optional(size);
}

}  // namespace terrace
