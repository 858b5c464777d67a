// The handles that the kernel holds on regular files. Thread-safe.
#pragma once

#include <atomic>
#include <unordered_map>

#include "tiering/base/mutex.h"
#include "tiering/store/read_ahead.h"

namespace terrace {

struct OpenFile {
  InodeId inode{};
  bool can_map_for_writing = false;
  bool synchronous = false;  // opened with O_SYNC or O_DSYNC
  bool bypasses_cache = false;
  std::atomic<bool> expects_cold_writes = false;
  ReadCursor cursor;
};

class OpenFiles {
 public:
  // `flags` as for open(2). The handle lives until close().
  OpenFile& open(InodeId inode, int flags);
  void close(OpenFile& handle);
  // Whether another handle on its file allows a shared, writable mapping.
  bool may_be_mapped_elsewhere(const OpenFile& handle);

 private:
  Mutex mutex_;
  std::unordered_map<InodeId, size_t> mappable_ GUARDED_BY(mutex_);
};

}  // namespace terrace
