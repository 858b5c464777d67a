#include "tiering/offline/contents.h"

#include <algorithm>

#include "tiering/store/file_ranges.h"
#include "tiering/store/past_sources.h"
#include "tiering/store/sources.h"
#include "tiering/stripe/gleaning.h"

namespace terrace {
namespace {

Span span_of(const Record& record) {
  return {record.offset % kObjectBytes, record.offset % kObjectBytes + record.length};
}

}  // namespace

Contents::RecordsByPart Contents::records_of(InodeId inode) const {
  RecordsByPart parts;
  const auto found = index_.records().find(inode);
  if (found == index_.records().end()) return parts;
  for (const IndexedRecord& one : found->second) parts[one.record.offset / kObjectBytes].push_back(&one);
  return parts;
}

// Where the catalog has no bytes, a record may also be of bytes that were cut off before.
bool Contents::is_later(const IndexedRecord& found, const std::optional<Object>& object) const {
  if (object && object->data_bytes() != 0) return found.record.generation > object->generation;
  return found.unlisted || found.record.generation > catalog_->ledger().get(Account::kLastGeneration);
}

void Contents::glean_record(const IndexedRecord& found, RangeSet& missing) {
  for (const Location& at : index_.locations(found.stripe))
    glean(members_, {at.stripe, at.start + found.position, span_of(found.record), found.frame},
          buffer_.bytes(), missing);
}

// These two add the bytes to `wanted`, and what of them cannot be read to `missing`.
void Contents::read_and_glean(const std::vector<Source>& sources, RangeSet& wanted, RangeSet& missing) {
  std::vector<SourceRead> reads;
  for (const Source& source : sources) {
    if (source.primary.position > source.primary.stripe->geometry.payload_bytes())
      fail(EIO, "the catalog contradicts itself on stripe {}", number(source.primary.stripe->id));
    reads.push_back({source, buffer_.bytes().subspan(source.offset, source.length())});
    wanted.add({source.offset, source.offset + source.length()});
  }
  read_sources(members_, reader_, reads, Lane::kRead);

  for (const SourceRead& read : reads) {
    if (!read.failed) continue;
    const Span span{read.source.offset, read.source.offset + read.source.length()};
    missing.add(span);
    for (const std::optional<StripeRange>& range : {std::optional(read.source.primary), read.source.cached}) {
      if (!range) continue;
      glean(members_, {range->stripe, range->position, span, range->frame}, buffer_.bytes(), missing);
      const auto [stripe, position] = range->origin();
      for (const Location& at : index_.locations(stripe))
        glean(members_, {at.stripe, at.start + position, span, range->frame}, buffer_.bytes(), missing);
    }
  }
}

void Contents::read_object(const Object& object, const std::vector<const IndexedRecord*>& records,
                           RangeSet& wanted, RangeSet& missing) {
  read_and_glean(all_sources(*catalog_, object), wanted, missing);
  if (wanted.size() != object.data_bytes())
    fail(EIO, "the catalog contradicts itself on object {}", number(object.id));
  for (const IndexedRecord* found : records) {
    if (found->record.generation == object.generation) glean_record(*found, missing);
  }
}

void Contents::deliver(uint64_t start, RangeSet wanted, const RangeSet& missing, const Sink& sink,
                       Gathered& gathered) {
  for (const Span gap : missing.spans()) {
    wanted.remove(gap);
    gathered.unreadable.add({start + gap.from, start + gap.to});
  }
  for (const Span run : wanted.spans())
    sink(start + run.from, buffer_.bytes().subspan(run.from, run.length()));
}

// Returns the bytes that they account for.
uint64_t Contents::for_each_object(const Inode& inode, const std::function<void(const Object&)>& visit) {
  constexpr size_t kObjectsAtOnce = 64;
  uint64_t stored_bytes = 0;
  for (uint64_t part = 0; inode.stored_bytes != 0;) {
    const std::vector<Object> objects = catalog_->objects().of_file(inode.id, part, kObjectsAtOnce);
    for (const Object& object : objects) {
      if (object.part < part || object.part > kMaxFileBytes / kObjectBytes) return stored_bytes;
      visit(object);
      stored_bytes += object.data_bytes() + object.reserved_bytes;
      part = object.part + 1;
    }
    if (objects.size() < kObjectsAtOnce) break;
  }
  return stored_bytes;
}

Gathered Contents::as_cataloged(const Inode& inode, const Sink& sink) {
  Gathered gathered{inode.size};
  RecordsByPart records = records_of(inode.id);
  const uint64_t stored_bytes = for_each_object(inode, [&](const Object& object) {
    RangeSet wanted;
    RangeSet missing;
    read_object(object, records[object.part], wanted, missing);
    deliver(object.start(), wanted, missing, sink, gathered);
  });
  if (stored_bytes != inode.stored_bytes) fail(EIO, "the catalog lacks some of its objects");
  return gathered;
}

Gathered Contents::as_in_snapshot(SnapshotId snapshot, const Inode& inode, const Sink& sink) {
  Gathered gathered{inode.size};
  std::map<InodeId, RecordsByPart> records;
  const uint64_t parts = divide_up(std::min(inode.size, kMaxFileBytes), kObjectBytes);
  for (uint64_t part = 0;
       (part = std::max(part, next_past_part(*catalog_, snapshot, inode.id, part).value_or(parts))) < parts;
       ++part) {
    const uint64_t start = part * kObjectBytes;
    std::map<std::pair<InodeId, uint64_t>, std::vector<Source>> by_holder;
    for (const PastSource& one :
         all_past_sources(*catalog_, snapshot, inode.id, {start, std::min(start + kObjectBytes, inode.size)}))
      by_holder[{one.holder, one.generation}].push_back(one.source);
    RangeSet wanted;
    RangeSet missing;
    for (const auto& [holder, sources] : by_holder) {
      // Its records may also have bytes that this snapshot does not see.
      RangeSet its_missing;
      read_and_glean(sources, wanted, its_missing);
      if (its_missing.empty()) continue;
      if (!records.contains(holder.first)) records[holder.first] = records_of(holder.first);
      for (const IndexedRecord* found : records[holder.first][part]) {
        if (found->record.generation == holder.second) glean_record(*found, its_missing);
      }
      for (const Span span : its_missing.spans()) missing.add(span);
    }
    deliver(start, wanted, missing, sink, gathered);
  }
  return gathered;
}

bool Contents::has_changed(const Inode& inode) {
  for (const auto& [part, records] : records_of(inode.id)) {
    const std::optional<Object> object = catalog_->objects().find(inode.id, part);
    if (std::ranges::any_of(records, [&](const IndexedRecord* found) { return is_later(*found, object); }))
      return true;
  }
  return false;
}

Gathered Contents::with_later_writes(const Inode& inode, const Sink& sink) {
  Gathered gathered{inode.size};
  RecordsByPart parts = records_of(inode.id);
  std::map<uint64_t, std::optional<Object>> objects;
  for_each_object(inode, [&](const Object& object) {
    objects[object.part] = object;
    parts.try_emplace(object.part);
  });
  for (const auto& [part, records] : parts) {
    RangeSet wanted;
    RangeSet missing;
    if (objects[part]) read_object(*objects[part], records, wanted, missing);
    std::map<uint64_t, std::vector<const IndexedRecord*>> by_generation;
    for (const IndexedRecord* found : records) {
      if (catalog_ == nullptr || is_later(*found, objects[part]))
        by_generation[found->record.generation].push_back(found);
    }
    for (const auto& generation : by_generation) {
      RangeSet unread;
      for (const IndexedRecord* found : generation.second) unread.add(span_of(found->record));
      for (const Span span : unread.spans()) {
        wanted.add(span);
        missing.remove(span);
        gathered.size = std::max(gathered.size, part * kObjectBytes + span.to);
      }
      for (const IndexedRecord* found : generation.second) glean_record(*found, unread);
      for (const Span span : unread.spans()) missing.add(span);
    }
    deliver(part * kObjectBytes, wanted, missing, sink, gathered);
  }
  return gathered;
}

}  // namespace terrace
