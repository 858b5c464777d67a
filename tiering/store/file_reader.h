// Reads regular files: from the write buffer, and from the stripes. Thread-safe.
#pragma once

#include "tiering/store/hot_tier.h"
#include "tiering/store/read_ahead.h"
#include "tiering/store/read_pins.h"
#include "tiering/store/stored_runs.h"

namespace terrace {

class FileReader {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    Guarded<WriteBuffer> buffer;
    Guarded<HotTier> hot_tier;
    StripeReader& stripes;
    ReadPins& pins;
    ReadAhead& read_ahead;
  };
  explicit FileReader(const Uses& uses) : use_(uses) {}

  // Returns fewer bytes only at the end of the file. Throws EIO rather than give a wrong byte.
  size_t read(InodeId inode, uint64_t offset, MutableBytes to, ReadCursor& cursor);
  // The span lies within one object.
  std::vector<StoredRun> stored_runs(InodeId inode, Span span);

 private:
  const Uses use_;
};

}  // namespace terrace
