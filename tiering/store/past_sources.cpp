#include "tiering/store/past_sources.h"

#include <algorithm>

#include "tiering/catalog/past.h"
#include "tiering/catalog/slices.h"

namespace terrace {
namespace {

// `run_search` takes a PastSearch to its end.
template <typename Run>
std::vector<PastSource> search_each_object(SnapshotId snapshot, InodeId file, Span span, Run run_search) {
  std::vector<PastSource> all;
  while (span.from < span.to) {
    const uint64_t end = std::min(span.to, (span.from / kObjectBytes + 1) * kObjectBytes);
    std::ranges::move(run_search(PastSearch(snapshot, file, {span.from, end})), std::back_inserter(all));
    span.from = end;
  }
  std::ranges::sort(all, {}, &PastSource::offset);
  return all;
}

}  // namespace

PastSearch::PastSearch(SnapshotId snapshot, InodeId file, Span span)
    : snapshot_(snapshot), file_(file), part_(span.from / kObjectBytes) {
  missing_.add({span.from % kObjectBytes, span.from % kObjectBytes + span.length()});
}

// False if there are no more. Otherwise it may still have found none.
bool PastSearch::take_next_object(Tables& tables) {
  at_ = 0;
  if (!next_death_) {
    next_death_ = snapshot_;
    object_ = tables.objects().find(file_, part_).value_or(Object{}).id;
    return true;
  }
  const auto reached =
      tables.old_inodes().seek_object(file_, part_, *next_death_, 4 * tables.extents().run_length());
  if (!reached) return false;
  next_death_ = SnapshotId{number(reached->first) + 1};
  object_ = reached->second;
  return true;
}

bool PastSearch::step(Tables& tables, std::vector<PastSource>& found) {
  const Past still_there(tables, snapshot_);
  const std::vector<Span> wanted = missing_.spans({at_, kObjectBytes});
  const std::optional<Object> object =
      object_ == ObjectId{} || wanted.empty() ? std::nullopt : tables.objects().find(object_);
  if (!object) return take_next_object(tables);
  const SourceRun run = find_sources(tables, *object, static_cast<uint32_t>(wanted.front().from),
                                     static_cast<uint32_t>(wanted.back().to));
  for (const Source& source : run.sources) {
    if (source.born >= snapshot_) continue;
    for (const Span span : missing_.spans({source.offset, source.offset + source.length()})) {
      Source rest = source;
      rest.split_off(static_cast<uint32_t>(span.from - source.offset));
      found.push_back({object->start() + span.from, rest.split_off(static_cast<uint32_t>(span.length())),
                       object->inode, object->generation});
      missing_.remove(span);
    }
  }
  at_ = run.to;
  return !missing_.empty();
}

std::optional<uint64_t> next_past_part(Tables& tables, SnapshotId snapshot, InodeId file, uint64_t part) {
  const std::vector<Object> live = tables.objects().of_file(file, part, 1);
  if (!live.empty() && live.front().part == part) return part;
  const std::optional<uint64_t> held = tables.old_inodes().next_part(file, part, snapshot);
  return live.empty() ? held : std::min(live.front().part, held.value_or(UINT64_MAX));
}

std::vector<PastSource> past_sources(Catalog& catalog, SnapshotId snapshot, InodeId file, Span span) {
  return search_each_object(snapshot, file, span, [&](const PastSearch& start) {
    return collect<PastSource>(catalog, start,
                               [](Transaction& txn, PastSearch& search, std::vector<PastSource>& found) {
                                 return search.step(txn.tables(), found);
                               });
  });
}

std::vector<PastSource> all_past_sources(Tables& tables, SnapshotId snapshot, InodeId file, Span span) {
  return search_each_object(snapshot, file, span, [&](PastSearch search) {
    std::vector<PastSource> found;
    while (search.step(tables, found)) {
    }
    return found;
  });
}

}  // namespace terrace
