#include "fs/fuse/open_directories.h"

#include <memory>

namespace terrace {

OpenDirectory& OpenDirectories::open(InodeId inode) {
  auto handle = std::make_unique<OpenDirectory>();
  handle->inode = inode;
  const MutexLock lock(mutex_);
  handle->uses_cache = bypassed_.emplace(inode, false).second;
  return *handle.release();
}

void OpenDirectories::close(OpenDirectory& handle) {
  const std::unique_ptr<OpenDirectory> owned(&handle);
  if (!handle.uses_cache) return;
  const MutexLock lock(mutex_);
  bypassed_.erase(handle.inode);
}

void OpenDirectories::note_listing(const OpenDirectory& handle) {
  if (handle.uses_cache) return;
  const MutexLock lock(mutex_);
  if (const auto found = bypassed_.find(handle.inode); found != bypassed_.end()) found->second = true;
}

bool OpenDirectories::cache_was_bypassed(const OpenDirectory& handle) {
  const MutexLock lock(mutex_);
  return handle.uses_cache && bypassed_.at(handle.inode);
}

}  // namespace terrace
