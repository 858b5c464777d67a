#include "fs/fuse/open_files.h"

#include <fcntl.h>

#include <memory>

namespace terrace {

OpenFile& OpenFiles::open(InodeId inode, int flags) {
  auto handle = std::make_unique<OpenFile>();
  handle->inode = inode;
  handle->can_map_for_writing = (flags & O_ACCMODE) == O_RDWR;
  handle->synchronous = (flags & O_DSYNC) != 0;
  if (handle->can_map_for_writing) {
    const MutexLock lock(mutex_);
    ++mappable_[inode];
  }
  return *handle.release();
}

void OpenFiles::close(OpenFile& handle) {
  const std::unique_ptr<OpenFile> owned(&handle);
  if (!handle.can_map_for_writing) return;
  const MutexLock lock(mutex_);
  if (--mappable_[handle.inode] == 0) mappable_.erase(handle.inode);
}

bool OpenFiles::may_be_mapped_elsewhere(const OpenFile& handle) {
  const MutexLock lock(mutex_);
  const auto found = mappable_.find(handle.inode);
  return found != mappable_.end() && found->second > (handle.can_map_for_writing ? 1U : 0U);
}

}  // namespace terrace
