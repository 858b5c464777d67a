#pragma once

#include <functional>
#include <memory>
#include <set>
#include <string>

#include "tiering/base/lru_map.h"
#include "tiering/base/mutex.h"
#include "tiering/disk/disk.h"
#include "tiering/disk/file_budget.h"

namespace terrace {

// The member's salvage copy of the catalog, and the pages that have changed since that was written.
inline constexpr char kSalvageFile[] = "catalog/snapshot.db";
inline constexpr char kSalvageLogFile[] = "catalog/snapshot.db-wal";

// A labelled directory while it is reachable, with a bounded cache of open files. Thread-safe.
class Volume {
 public:
  Volume(std::shared_ptr<Disk> disk, std::shared_ptr<FileBudget> budget);
  ~Volume();
  Disk& disk() { return *disk_; }

  // An existing file, from the cache if it is there.
  std::shared_ptr<File> open(const std::string& name, Access access, Caching caching);
  // Null unless it is in the cache.
  std::shared_ptr<File> if_open(const std::string& name);
  // Opens or makes a file, and durably the directories above it. Its own name is not yet durable.
  std::shared_ptr<File> create(const std::string& name, Caching caching);
  void sync_name(const std::string& name);
  void remove(const std::string& name);
  void rename(const std::string& from, const std::string& to);
  // The next open() goes to the disk, and so notices a file that was deleted or replaced.
  void forget(const std::string& name);
  // Throws unless the label is still there. Wakes no sleeping disk.
  void check_label();
  // Throws unless the disk itself gives a label: a dead one may still open it from the cache.
  void read_label();
  // For labels and commits. If another program has filled the filesystem, the salvage copy makes way,
  // and `write` is called again with `tight` set.
  void with_room(const std::function<void(bool tight)>& write);

 private:
  struct Cached {
    std::shared_ptr<File> file;
    bool writable = false;
  };
  void remember(const std::string& name, Cached cached);
  void make_directories(const std::string& directory);

  const std::shared_ptr<Disk> disk_;
  const std::shared_ptr<FileBudget> budget_;
  Mutex mutex_;
  std::shared_ptr<File> label_ GUARDED_BY(mutex_);  // held open, which keeps its name in the kernel's cache
  LruMap<std::string, Cached> files_ GUARDED_BY(mutex_);
  std::set<std::string> durable_directories_ GUARDED_BY(mutex_);
};

}  // namespace terrace
