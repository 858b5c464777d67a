#include "tiering/stripe/read_cache.h"

namespace terrace {
namespace {

uint64_t row_key(const Stripe& stripe, BlockRange blocks) {
  return (number(stripe.id) << 20) | ((blocks.first - 1) / stripe.geometry.cell_blocks);
}

}  // namespace

std::vector<FetchPtr> ReadCache::find(const Stripe& stripe, BlockRange blocks) {
  const MutexLock lock(mutex_);
  CachedRow* row = rows_.find(row_key(stripe, blocks));
  if (row == nullptr) return {};
  row->used_at = clock_.steady();
  std::vector<FetchPtr> covering = row->fetches;
  std::erase_if(covering, [&](const FetchPtr& fetch) { return !fetch->blocks.covers(blocks); });
  return covering;
}

void ReadCache::add(const Stripe& stripe, const FetchPtr& fetch) {
  if (!fetch) return;
  const MutexLock lock(mutex_);
  CachedRow& row = rows_[row_key(stripe, fetch->blocks)];
  row.fetches.push_back(fetch);
  row.used_at = clock_.steady();
  row.bytes += fetch->blocks.bytes();
  bytes_ += fetch->blocks.bytes();
  while (bytes_ > kReadCacheBytes) erase(rows_.oldest().first);
}

void ReadCache::note_served(const Stripe& stripe, BlockRange blocks, uint64_t bytes) {
  const MutexLock lock(mutex_);
  CachedRow* row = rows_.find(row_key(stripe, blocks));
  if (row == nullptr) return;
  row->served += bytes;
  // All but the records, which a stream never asks for.
  if (row->served + 4 * kRecordBytes >= row->bytes / kBlockBytes * kPayloadBytes)
    erase(row_key(stripe, blocks));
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

}  // namespace terrace
