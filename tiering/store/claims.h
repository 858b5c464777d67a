// What the catalog does not show of the members' room: writes that are planned or under way, and members
// that must get no more. Thread-safe.
#pragma once

#include <atomic>
#include <map>
#include <set>
#include <vector>

#include "tiering/base/at_exit.h"
#include "tiering/base/ids.h"
#include "tiering/base/mutex.h"

namespace terrace {

class Claims {
 public:
  // Each of these two lasts until its result is destroyed.
  [[nodiscard]] AtExit claim(std::vector<DiskId> disks, uint64_t bytes_on_each);
  // Nothing is placed on the disk meanwhile, not even as a last resort.
  [[nodiscard]] AtExit exclude(DiskId disk);

  uint64_t claimed_on(DiskId disk) const;
  bool is_excluded(DiskId disk) const;
  // Rises with every change.
  uint64_t version() const { return version_; }

 private:
  void add(const std::vector<DiskId>& disks, int64_t bytes);

  std::atomic<uint64_t> version_ = 0;
  mutable Mutex mutex_;
  std::map<DiskId, uint64_t> claimed_ GUARDED_BY(mutex_);
  std::multiset<DiskId> excluded_ GUARDED_BY(mutex_);
};

}  // namespace terrace
