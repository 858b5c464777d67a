#include "tiering/moves/cargo.h"

#include <algorithm>

#include "tiering/catalog/slices.h"
#include "tiering/stripe/gleaning.h"

namespace terrace {
namespace {

// For a run of the source's bytes, counted from its start.
Record record_of(const MoveSource& from, Span run) {
  return {number(from.inode), from.part * kObjectBytes + from.source.offset + run.from,
          static_cast<uint32_t>(run.length()), from.generation};
}

bool continues(const MoveSource& earlier, const MoveSource& later) {
  return earlier.object == later.object && earlier.end() == later.source.offset &&
         earlier.generation == later.generation;
}

// Of a source that cannot be read whole, so that only the lost blocks stay behind.
void add_remains(const Members& members, Cargo& cargo, size_t index, MutableBytes memory) {
  const MoveSource& from = cargo.sources[index];
  const Span all{0, memory.size()};
  RangeSet missing;
  missing.add(all);
  for (const auto& range : {std::optional(from.source.primary), from.source.cached}) {
    if (range) glean(members, {range->stripe, range->position, all, range->frame}, memory, missing);
  }
  RangeSet readable;
  readable.add(all);
  for (const Span gap : missing.spans()) readable.remove(gap);
  if (!missing.empty()) {
    for (const Shard& shard : from.source.primary.stripe->shards) members.require_no_host_trouble(shard.disk);
    cargo.unreadable.insert(from.object);
  }
  for (const Span run : readable.spans())
    cargo.pieces.push_back({record_of(from, run), {memory.subspan(run.from, run.length())}, index});
}

// Returns where to go on in the range.
uint32_t add_sources(Transaction& txn, Space& space, const MoveRange& range, const MovePurpose& purpose,
                     std::vector<MoveSource>& found) {
  const std::optional<Object> object = txn.objects().find(range.object);
  if (!object) return range.to;
  const Inode& inode = txn.inodes().get(object->inode);
  MoveSource from{inode.parent, object->inode,      object->part,
                  object->id,   object->generation, purpose.target(space, inode.policy)};
  if (!from.target) {
    found.push_back(from);
    return range.to;
  }
  const SourceRun run = find_sources(txn.tables(), *object, range.from, range.to);
  for (const Source& source : run.sources) {
    from.source = source;
    from.is_shared = txn.stripes().get(source.stripe)->shared_bytes.has_value();
    if (purpose.wants(source) && (!from.is_shared || purpose.moves_clones())) found.push_back(from);
  }
  return run.to;
}

}  // namespace

std::vector<MoveRange> without_overlaps(std::vector<MoveRange> ranges) {
  std::ranges::sort(ranges, {}, [](const MoveRange& range) { return std::pair(range.object, range.from); });
  std::vector<MoveRange> merged;
  for (const MoveRange& range : ranges) {
    if (merged.empty() || merged.back().object != range.object || merged.back().to < range.from)
      merged.push_back(range);
    merged.back().to = std::max(merged.back().to, range.to);
  }
  return merged;
}

std::vector<MoveSource> find_move_sources(Catalog& catalog, Guarded<Space> space,
                                          const std::vector<MoveRange>& ranges, const MovePurpose& purpose) {
  if (ranges.empty()) return {};
  using Progress = std::pair<size_t, uint32_t>;  // the range, and the offset that it is done up to
  return collect<MoveSource>(
      catalog, Progress{}, [&](Transaction& txn, Progress& progress, std::vector<MoveSource>& found) {
        auto& [index, done_to] = progress;
        const MoveRange& range = ranges[index];
        done_to = add_sources(txn, space(txn), {range.object, std::max(range.from, done_to), range.to},
                              purpose, found);
        if (done_to == range.to) progress = {index + 1, 0};
        return index < ranges.size();
      });
}

void Cargo::read(const Members& members, StripeReader& reader, const std::atomic<bool>& stopping) {
  uint64_t bytes = 0;
  for (const MoveSource& from : sources) bytes += from.source.length();
  if (bytes == 0) return;
  MutableBytes rest = memory.emplace(bytes).bytes();
  std::vector<SourceRead> reads;
  for (const MoveSource& from : sources) {
    reads.push_back({from.source, rest.first(from.source.length())});
    rest = rest.subspan(from.source.length());
  }
  // So many take about a second, even if each of them is lost and is searched for.
  constexpr size_t kSourcesAtOnce = 4096;
  for (size_t i = 0; i < sources.size(); ++i) {
    if (i % kSourcesAtOnce == 0) {
      if (stopping) fail(ECANCELED, "the pool is closing");
      read_sources(members, reader, std::span(reads).subspan(i, std::min(kSourcesAtOnce, reads.size() - i)),
                   Lane::kBackground);
    }
    if (reads[i].failed) {
      add_remains(members, *this, i, reads[i].to);
      continue;
    }
    if (i == 0 || reads[i - 1].failed || !continues(sources[i - 1], sources[i]))
      pieces.push_back({record_of(sources[i], {0, 0}), {}, i});
    pieces.back().record.length += sources[i].source.length();
    pieces.back().data.emplace_back(reads[i].to);
  }
}

}  // namespace terrace
