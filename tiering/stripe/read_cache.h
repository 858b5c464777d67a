// Blocks that were read ahead, or are being read. Stripes never change, so nothing here goes stale.
// Thread-safe.
#pragma once

#include <vector>

#include "tiering/base/lru_map.h"
#include "tiering/base/memory_allowance.h"
#include "tiering/base/mutex.h"
#include "tiering/base/tuning.h"
#include "tiering/stripe/shard_file.h"

namespace terrace {

class ReadCache {
 public:
  ReadCache(const Clock& clock, const MemoryAllowance& memory) : clock_(clock), memory_(memory) {}

  // The fetches that cover these blocks, which lie in one row.
  std::vector<FetchPtr> find(const Stripe& stripe, BlockRange blocks);
  // `wanted` is how many of its bytes are expected to be read.
  void add(const Stripe& stripe, const FetchPtr& fetch, uint64_t wanted);
  // A fetch goes once so much has been read from it. Those that a cell is decoded from go together.
  void note_served(const Stripe& stripe, const CellRun& run);
  void drop_unused();

 private:
  struct CachedFetch {
    FetchPtr fetch;
    uint64_t wanted = 0;
    uint64_t served = 0;
  };
  struct CachedRow {
    std::vector<CachedFetch> fetches;
    uint64_t bytes = 0;
    uint64_t served = 0;
    Duration used_at{};
  };
  void erase(uint64_t key) REQUIRES(mutex_);

  const Clock& clock_;
  const MemoryAllowance& memory_;
  Mutex mutex_;
  LruMap<uint64_t, CachedRow> rows_ GUARDED_BY(mutex_);
  uint64_t bytes_ GUARDED_BY(mutex_) = 0;
};

// Whether the fetches give a shard's blocks, themselves or by decoding. Only the shards in `copies` count.
bool fetches_suffice(const std::vector<FetchPtr>& fetches, const Stripe& stripe, uint32_t shard,
                     uint32_t copies);

}  // namespace terrace
