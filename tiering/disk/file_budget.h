// Shares the process's descriptors out among the members' caches of open files. Thread-safe.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <vector>

#include "tiering/base/mutex.h"
#include "tiering/disk/disk.h"

namespace terrace {

class FileBudget {
 public:
  // Empties a cache, and returns its files.
  using Emptier = std::function<std::vector<std::shared_ptr<File>>()>;

  explicit FileBudget(uint64_t file_limit) : file_limit_(file_limit) {}

  // Once leave() has returned, the cache's emptier is not called again.
  void join(const void* cache, Emptier emptier);
  void leave(const void* cache);

  // How many files each cache may keep.
  size_t share() const;
  // For when the process or the system has no descriptor left.
  void close_idle_files();

 private:
  const uint64_t file_limit_;
  mutable Mutex mutex_;  // taken before a cache's own
  std::map<const void*, Emptier> caches_ GUARDED_BY(mutex_);
};

}  // namespace terrace
