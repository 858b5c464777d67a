#include "tiering/stripe/read_cache.h"

#include <algorithm>
#include <bit>
#include <utility>

namespace terrace {
namespace {

// The records between a stream's pieces, which nobody asks for.
constexpr uint64_t kUnreadBytes = 4 * kRecordBytes;

uint64_t row_key(const Stripe& stripe, BlockRange blocks) {
  return (number(stripe.id) << 20) | ((blocks.first - 1) / stripe.geometry.cell_blocks);
}

}  // namespace

std::vector<FetchPtr> ReadCache::find(const Stripe& stripe, BlockRange blocks) {
  const MutexLock lock(mutex_);
  CachedRow* row = rows_.find(row_key(stripe, blocks));
  if (row == nullptr) return {};
  row->used_at = clock_.steady();
  std::vector<FetchPtr> covering;
  for (const CachedFetch& cached : row->fetches) {
    if (cached.fetch->blocks.covers(blocks)) covering.push_back(cached.fetch);
  }
  return covering;
}

void ReadCache::add(const Stripe& stripe, const FetchPtr& fetch, uint64_t wanted) {
  if (!fetch) return;
  const MutexLock lock(mutex_);
  CachedRow& row = rows_[row_key(stripe, fetch->blocks)];
  row.fetches.push_back({fetch, wanted});
  row.used_at = clock_.steady();
  row.bytes += fetch->blocks.bytes();
  bytes_ += fetch->blocks.bytes();
  while (bytes_ > memory_.of(kReadCacheBytes)) erase(rows_.oldest().first);
}

void ReadCache::note_served(const Stripe& stripe, const CellRun& run) {
  const MutexLock lock(mutex_);
  const uint64_t key = row_key(stripe, run.blocks);
  CachedRow* row = rows_.find(key);
  if (row == nullptr) return;
  const uint32_t k = stripe.geometry.k;
  const bool is_mirror = stripe.geometry.is_mirror();
  const auto source = std::ranges::find_if(row->fetches, [&](const CachedFetch& cached) {
    return (is_mirror || cached.fetch->shard == run.shard) && cached.fetch->blocks.covers(run.blocks);
  });
  if (!is_mirror && std::ranges::any_of(
                        row->fetches, [&](const CachedFetch& cached) { return cached.fetch->shard >= k; })) {
    row->served += run.length;
    // Of a group, only one column is being read.
    const uint64_t useful = stripe.is_group() ? row->bytes / k : row->bytes;
    if (row->served + kUnreadBytes >= useful / kBlockBytes * kPayloadBytes) erase(key);
    return;
  }
  if (source == row->fetches.end()) return;
  source->served += run.length;
  const uint64_t bytes = source->fetch->blocks.bytes();
  if (source->served + kUnreadBytes < source->wanted) return;
  row->fetches.erase(source);
  row->bytes -= bytes;
  bytes_ -= bytes;
  if (row->fetches.empty()) erase(key);
}

void ReadCache::drop_unused() {
  const MutexLock lock(mutex_);
  while (rows_.size() != 0 && clock_.steady() - rows_.oldest().second.used_at > std::chrono::seconds(5)) {
    erase(rows_.oldest().first);
  }
}

void ReadCache::erase(uint64_t key) {
  bytes_ -= rows_.find(key)->bytes;
  rows_.erase(key);
}

bool fetches_suffice(const std::vector<FetchPtr>& fetches, const Stripe& stripe, uint32_t shard,
                     uint32_t copies) {
  uint32_t found = 0;
  for (const FetchPtr& fetch : fetches) found |= 1U << fetch->shard;
  found &= copies;
  return (found >> shard & 1) != 0 || std::cmp_greater_equal(std::popcount(found), stripe.geometry.k);
}

}  // namespace terrace
