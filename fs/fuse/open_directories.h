// The handles that the kernel holds on directories. Thread-safe.
//
// The kernel keeps one cached listing for each directory, and checks that it is current only at the start
// of a listing. One reader can complete an outdated cache while another is halfway through, and the second
// then goes on from that cache. So only one handle on a directory at a time may use the cache.
#pragma once

#include <atomic>
#include <unordered_map>

#include "tiering/base/ids.h"
#include "tiering/base/mutex.h"

namespace terrace {

struct OpenDirectory {
  InodeId inode{};
  bool uses_cache = false;
  int flags = 0;  // as for open(2)
  // Names that were made after the listing began are left out, so that a program which renames or copies
  // each entry as it comes reaches the end.
  std::atomic<uint64_t> last_cookie = 0;
};

class OpenDirectories {
 public:
  // The handle lives until close().
  OpenDirectory& open(InodeId inode);
  void close(OpenDirectory& handle);
  // Call it when a listing begins at the first entry.
  void note_listing(const OpenDirectory& handle);
  // Whether this handle uses the cache, and a listing on another handle has begun without checking it.
  // The cache must then be dropped before close(): NFS goes on with each listing on a new handle.
  bool cache_was_bypassed(const OpenDirectory& handle);

 private:
  Mutex mutex_;
  // It has the directories whose cache is in use, and says whether that has been bypassed.
  std::unordered_map<InodeId, bool> bypassed_ GUARDED_BY(mutex_);
};

}  // namespace terrace
