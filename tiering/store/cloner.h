// copy_file_range: shares coded bytes between files, and copies the rest. Thread-safe.
//
// It goes in order of offset, so a crash leaves a front of the copy, as it would of a write.
#pragma once

#include <functional>

#include "tiering/store/file_shaper.h"
#include "tiering/store/file_writer.h"
#include "tiering/store/stored_runs.h"

namespace terrace {

// The file that is copied, which may be in a snapshot.
struct CopySource {
  Span span;                       // within its size
  std::function<uint64_t()> size;  // it may shrink meanwhile
  std::function<std::vector<StoredRun>(Span within_an_object)> stored_runs;
  std::function<size_t(uint64_t offset, MutableBytes to)> read;
};

class Cloner {
 public:
  struct Uses {
    Catalog& catalog;
    Guarded<Space> space;
    Guarded<WriteBuffer> buffer;
    Guarded<HotTier> hot_tier;
    Gate& gate;
    QuotaGate& quotas;
    Syncer& syncer;
    FileWriter& writer;
    FileShaper& shaper;
  };
  explicit Cloner(const Uses& uses) : use_(uses) {}

  // Returns how much of the front it has done, which is all only of a short or a shared span. It throws only
  // if that is nothing.
  uint64_t copy(const CopySource& source, InodeId inode, uint64_t offset,
                const std::optional<Timestamp>& time);

 private:
  class Copying;
  const Uses use_;
};

}  // namespace terrace
