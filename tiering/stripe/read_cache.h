// Rows that were read ahead, or are being read. Stripes never change, so nothing here goes stale.
// Thread-safe.
#pragma once

#include <vector>

#include "tiering/base/lru_map.h"
#include "tiering/base/mutex.h"
#include "tiering/base/tuning.h"
#include "tiering/stripe/shard_file.h"

namespace terrace {

class ReadCache {
 public:
  explicit ReadCache(const Clock& clock) : clock_(clock) {}

  // The fetches that cover these blocks, which lie in one row.
  std::vector<FetchPtr> find(const Stripe& stripe, BlockRange blocks);
  void add(const Stripe& stripe, const FetchPtr& fetch);
  // A row goes once as much has been read from it as it holds.
  void note_served(const Stripe& stripe, BlockRange blocks, uint64_t bytes);
  void drop_unused();

 private:
  struct CachedRow {
    std::vector<FetchPtr> fetches;
    uint64_t bytes = 0;
    uint64_t served = 0;
    Duration used_at{};
  };
  void erase(uint64_t key) REQUIRES(mutex_);

  const Clock& clock_;
  Mutex mutex_;
  LruMap<uint64_t, CachedRow> rows_ GUARDED_BY(mutex_);
  uint64_t bytes_ GUARDED_BY(mutex_) = 0;
};

}  // namespace terrace
