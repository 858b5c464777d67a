// Gathers the bytes of files for export: from where the catalog has them, and from where the
// shards themselves do.
#pragma once

#include <functional>

#include "tiering/base/range_set.h"
#include "tiering/offline/shard_index.h"
#include "tiering/store/sources.h"
#include "tiering/stripe/reader.h"

namespace terrace {

struct Gathered {
  uint64_t size = 0;
  RangeSet unreadable;
};

class Contents {
 public:
  // Called for each run that could be read. What it is never given is a hole, or unreadable.
  using Sink = std::function<void(uint64_t offset, Bytes bytes)>;
  // `catalog` may be null.
  Contents(const Members& members, Tables* catalog, const ShardIndex& index)
      : members_(members), catalog_(catalog), index_(index), reader_(members) {}

  // The file just as the catalog has it. Throws if its rows cannot be read, or contradict each other.
  Gathered as_cataloged(const Inode& inode, const Sink& sink);
  Gathered as_in_snapshot(SnapshotId snapshot, const Inode& inode, const Sink& sink);
  // Whether the shards hold a write to the file that the catalog lacks.
  bool has_changed(const Inode& inode);
  // The same with those writes on top. It is a best guess: a truncation or a hole leaves no record.
  // Of a file that is not in the catalog, only the id is needed.
  Gathered with_later_writes(const Inode& inode, const Sink& sink);

 private:
  using RecordsByPart = std::map<uint64_t, std::vector<const IndexedRecord*>>;
  RecordsByPart records_of(InodeId inode) const;
  bool is_later(const IndexedRecord& found, const std::optional<Object>& object) const;
  void glean_record(const IndexedRecord& found, RangeSet& missing);
  void read_and_glean(const std::vector<Source>& sources, RangeSet& wanted, RangeSet& missing);
  void read_object(const Object& object, const std::vector<const IndexedRecord*>& records, RangeSet& wanted,
                   RangeSet& missing);
  void deliver(uint64_t start, RangeSet wanted, const RangeSet& missing, const Sink& sink,
               Gathered& gathered);
  uint64_t for_each_object(const Inode& inode, const std::function<void(const Object&)>& visit);

  const Members& members_;
  Tables* catalog_;
  const ShardIndex& index_;
  StripeReader reader_;
  AlignedBuffer buffer_{kObjectBytes};  // spans count from the start of the object that it holds
};

}  // namespace terrace
