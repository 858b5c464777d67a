#include "tiering/store/claims.h"

namespace terrace {

void Claims::add(const std::vector<DiskId>& disks, int64_t bytes) {
  const MutexLock lock(mutex_);
  for (const DiskId disk : disks) claimed_[disk] += static_cast<uint64_t>(bytes);
  ++version_;
}

AtExit Claims::claim(std::vector<DiskId> disks, uint64_t bytes_on_each) {
  const auto bytes = static_cast<int64_t>(bytes_on_each);
  add(disks, bytes);
  return AtExit([this, disks = std::move(disks), bytes] { add(disks, -bytes); });
}

AtExit Claims::exclude(DiskId disk) {
  const MutexLock lock(mutex_);
  excluded_.insert(disk);
  ++version_;
  return AtExit([this, disk] {
    const MutexLock again(mutex_);
    excluded_.erase(excluded_.find(disk));
    ++version_;
  });
}

uint64_t Claims::claimed_on(DiskId disk) const {
  const MutexLock lock(mutex_);
  const auto found = claimed_.find(disk);
  return found == claimed_.end() ? 0 : found->second;
}

bool Claims::is_excluded(DiskId disk) const {
  const MutexLock lock(mutex_);
  return excluded_.contains(disk);
}

}  // namespace terrace
