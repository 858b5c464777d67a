#include "tiering/disk/file_budget.h"

#include <algorithm>

namespace terrace {

void FileBudget::join(const void* cache, Emptier emptier) {
  const MutexLock lock(mutex_);
  caches_[cache] = std::move(emptier);
}

void FileBudget::leave(const void* cache) {
  const MutexLock lock(mutex_);
  caches_.erase(cache);
}

size_t FileBudget::share() const {
  // Enough for the shards that streams and appends use at one time.
  constexpr uint64_t kLargestShare = 128;
  const MutexLock lock(mutex_);
  // The other half is for locks, sockets, and files that are being written.
  return std::clamp<uint64_t>(file_limit_ / 2 / std::max<size_t>(caches_.size(), 1), 1, kLargestShare);
}

void FileBudget::close_idle_files() {
  // They are closed after the lock is released, because closing a file can block.
  std::vector<std::vector<std::shared_ptr<File>>> closing;
  const MutexLock lock(mutex_);
  closing.reserve(caches_.size());
  for (const auto& cache : caches_) closing.push_back(cache.second());
}

}  // namespace terrace
