// Finds where the bytes of a file lie, as a snapshot sees it: in the live file if they are old enough, or
// else in one of the shadows that died since. What neither has is a hole.
//
// A search may take many transactions. Extents pass only from the live file to a shadow, so none escapes it.
#pragma once

#include "tiering/base/range_set.h"
#include "tiering/store/sources.h"

namespace terrace {

struct PastSource {
  uint64_t offset = 0;  // in the file
  Source source;
  InodeId holder{};         // the file or its shadow
  uint64_t generation = 0;  // of the holder's object
};

class PastSearch {
 public:
  // The span lies within one object.
  PastSearch(SnapshotId snapshot, InodeId file, Span span);
  // Adds some more, in no order. False once there are none. Throws ESTALE if the snapshot has been deleted.
  bool step(Tables& tables, std::vector<PastSource>& found);

 private:
  bool take_next_object(Tables& tables);

  SnapshotId snapshot_;
  InodeId file_;
  uint64_t part_;
  RangeSet missing_;                      // offsets in the object, as is `at_`
  std::optional<SnapshotId> next_death_;  // empty before the live file has had its turn
  ObjectId object_{};
  uint32_t at_ = 0;
};

// The first object from this part on that may have any. So a sparse file of any size is soon passed.
std::optional<uint64_t> next_past_part(Tables& tables, SnapshotId snapshot, InodeId file, uint64_t part);
// Those of any span, in order.
std::vector<PastSource> past_sources(Catalog& catalog, SnapshotId snapshot, InodeId file, Span span);
// The same. Only for programs that have the catalog to themselves.
std::vector<PastSource> all_past_sources(Tables& tables, SnapshotId snapshot, InodeId file, Span span);

}  // namespace terrace
