#include "tiering/store/sources.h"

#include <algorithm>

#include "tiering/catalog/slices.h"

namespace terrace {
namespace {

// Of the extent's front, as far as that is in one frame or none.
StripeRange range_of(Tables& tables, const Extent& extent) {
  const StripePtr own = tables.stripes().get(extent.stripe);
  StripePtr stripe = tables.stripes().holder_of(own);
  FrameMap::Stored stored{extent.position, extent.length};
  // With a damaged map it lies outside the stripe, and so cannot be read.
  if (const FrameMapPtr frames = tables.stripes().frames_of(*own))
    stored = frames->locate(extent.position, extent.length)
                 .value_or(FrameMap::Stored{stripe->geometry.payload_bytes() + 1, extent.length});
  const uint32_t copies = stripe->hot() ? extent.copies : kAllCopies;
  const uint64_t position = stored.position + (stripe->is_group() ? stripe->start_of(extent.stripe) : 0);
  return {std::move(stripe), copies, position, stored.length, stored.frame};
}

bool prefers_cached(const Members& members, StripeReader& reader, const Source& source) {
  if (!source.cached) return false;
  if (reader.has_read_ahead(*source.cached)) return true;
  // The coded stripe must be clearly sooner, since reading it may wake a disk.
  return !reader.has_read_ahead(source.primary) &&
         expected_finish(members, *source.cached) <= 1.5 * expected_finish(members, source.primary) + 0.001;
}

}  // namespace

Source Source::split_off(uint32_t bytes) {
  Source head = *this;
  offset += bytes;
  position += bytes;
  head.primary = primary.split_off(bytes);
  if (cached) head.cached = cached->split_off(bytes);
  return head;
}

DiskId Source::column_disk() const {
  const Stripe& holder = *primary.stripe;
  return holder.is_whole() ? holder.shards[holder.shard_of(stripe)].disk : DiskId{};
}

SourceRun find_sources(Tables& tables, const Object& object, uint32_t from, uint32_t to) {
  const ExtentRun primary = tables.extents().front(object.id, Layer::kPrimary, from, to);
  const ExtentRun cached = object.cached_bytes != 0
                               ? tables.extents().front(object.id, Layer::kCache, from, primary.to)
                               : ExtentRun{{}, from, primary.to};
  const std::vector<Extent>& cache = cached.extents;
  to = cached.to;
  std::vector<Source> sources;
  auto copy = cache.begin();
  const uint64_t rows_before = tables.database().rows_touched();
  for (const Extent& extent : primary.extents) {
    if (extent.stripe == StripeId{}) continue;
    // Each may be in a group of its own, which has many rows.
    if (tables.database().rows_touched() > rows_before + 8 * tables.extents().run_length()) {
      to = std::min(to, extent.offset);
      break;
    }
    for (uint32_t at = std::max(from, extent.offset); at < std::min(to, extent.end());) {
      while (copy != cache.end() && copy->end() <= at) ++copy;
      const bool covered = copy != cache.end() && copy->offset <= at;
      uint32_t end = std::min(to, extent.end());
      if (copy != cache.end()) end = std::min(end, covered ? copy->end() : copy->offset);
      const Extent part = extent.clipped(at, end);
      sources.push_back({at, range_of(tables, part), std::nullopt, part.born, part.stripe, part.position});
      end = at + sources.back().length();
      if (covered) sources.back().cached = range_of(tables, copy->clipped(at, end));
      at = end;
    }
  }
  return {std::move(sources), to};
}

std::vector<Source> sources_of(Catalog& catalog, ObjectId object, uint32_t from, uint32_t to, size_t enough) {
  return collect<Source>(catalog, from, [&](Transaction& txn, uint32_t& at, std::vector<Source>& found) {
    const std::optional<Object> current = txn.objects().find(object);
    if (!current) return false;
    const SourceRun run = find_sources(txn.tables(), *current, at, to);
    found.insert(found.end(), run.sources.begin(), run.sources.end());
    at = run.to;
    return at < to && found.size() < enough;
  });
}

std::vector<Source> all_sources(Tables& tables, const Object& object) {
  std::vector<Source> sources;
  for (uint32_t at = 0; at < kObjectBytes;) {
    const SourceRun run = find_sources(tables, object, at, kObjectBytes);
    sources.insert(sources.end(), run.sources.begin(), run.sources.end());
    at = run.to;
  }
  return sources;
}

double expected_finish(const Members& members, const StripeRange& range) {
  double soonest = 1e6;
  const Stripe& stripe = *range.stripe;
  if (range.position >= stripe.geometry.payload_bytes()) return soonest;
  const CellRun run = stripe.geometry.locate(range.position, range.length);
  for (uint32_t shard = 0; shard < stripe.shards.size(); ++shard) {
    const bool has_it = stripe.geometry.is_mirror() ? (range.copies >> shard & 1) != 0 : shard == run.shard;
    const MemberPtr member = has_it ? members.find(stripe.shards[shard].disk) : nullptr;
    if (member && member->readable())
      soonest =
          std::min(soonest, member->busy_seconds() +
                                member->speed().seconds_for(run.length, number(stripe.owner_of(shard))) +
                                member->spindle().seconds_to_start());
  }
  return soonest;
}

void read_sources(const Members& members, StripeReader& reader, std::span<SourceRead> reads, Lane lane) {
  std::vector<StripeRead> attempts;
  std::vector<bool> cached_first;
  for (const SourceRead& read : reads) {
    cached_first.push_back(prefers_cached(members, reader, read.source));
    attempts.push_back(
        {cached_first.back() ? *read.source.cached : read.source.primary, read.to, cached_first.back()});
  }
  reader.read(attempts, lane);

  // The coded stripe comes before a second, patient, try at the copy.
  for (const bool cached : {false, true}) {
    std::vector<StripeRead> retries;
    std::vector<size_t> retried;
    for (size_t i = 0; i < reads.size(); ++i) {
      const Source& source = reads[i].source;
      if (!attempts[i].failed || !source.cached || (!cached && !cached_first[i])) continue;
      retries.push_back({cached ? *source.cached : source.primary, reads[i].to});
      retried.push_back(i);
    }
    if (!retries.empty()) reader.read(retries, lane);
    for (size_t i = 0; i < retries.size(); ++i) attempts[retried[i]].failed = retries[i].failed;
  }
  for (size_t i = 0; i < reads.size(); ++i) reads[i].failed = attempts[i].failed;
}

}  // namespace terrace
