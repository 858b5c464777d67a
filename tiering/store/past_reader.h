// Reads regular files as a snapshot has them. That never makes anything hot. Thread-safe.
#pragma once

#include <optional>

#include "tiering/store/read_ahead.h"
#include "tiering/store/read_pins.h"
#include "tiering/store/stored_runs.h"

namespace terrace {

class PastReader {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    StripeReader& stripes;
    ReadPins& pins;
    ReadAhead& read_ahead;
  };
  explicit PastReader(const Uses& uses) : use_(uses) {}

  // These two are as FileReader's.
  size_t read(SnapshotId snapshot, InodeId file, uint64_t offset, MutableBytes to, ReadCursor& cursor);
  std::vector<StoredRun> stored_runs(SnapshotId snapshot, InodeId file, Span span);
  // The next byte of data, or of a hole, as lseek finds it.  Empty for ENXIO.
  std::optional<uint64_t> seek(SnapshotId snapshot, InodeId file, uint64_t offset, bool data);

 private:
  uint64_t size_of(SnapshotId snapshot, InodeId file);

  const Uses use_;
};

}  // namespace terrace
