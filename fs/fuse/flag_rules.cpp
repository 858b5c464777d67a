#include "fs/fuse/flag_rules.h"

#include <fcntl.h>

namespace terrace {
namespace {

void require_flags_to_allow(uint32_t flags, bool suits_append_only) {
  if ((flags & kImmutable) != 0) fail(EPERM, "it is immutable");
  if ((flags & kAppendOnly) != 0 && !suits_append_only) fail(EPERM, "it is append-only");
}

}  // namespace

bool require_may_open(Tree& tree, InodeId inode, int flags) {
  if ((flags & O_ACCMODE) == O_RDONLY) return false;
  const Attributes file = tree.attributes(inode);
  require_flags_to_allow(file.flags, (flags & O_APPEND) != 0);
  return file.flags != 0;
}

void require_may_write(Tree& tree, InodeId inode, uint64_t offset) {
  const Attributes file = tree.attributes(inode);
  require_flags_to_allow(file.flags, offset >= file.size);
}

void require_may_allocate(Tree& tree, InodeId inode, int mode) {
  require_flags_to_allow(tree.attributes(inode).flags, (mode & ~FALLOC_FL_KEEP_SIZE) == 0);
}

void require_may_set_attributes(FuseContext& context, InodeId inode, int which) {
  // Under the writeback cache the kernel sends the times of earlier writes like this.
  const int late = context.writeback ? FUSE_SET_ATTR_MTIME | FUSE_SET_ATTR_CTIME : 0;
  constexpr int kAll = FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID | FUSE_SET_ATTR_SIZE |
                       FUSE_SET_ATTR_ATIME | FUSE_SET_ATTR_MTIME;
  const int changes = which & kAll & ~late;
  const int to_now = ((which & FUSE_SET_ATTR_ATIME_NOW) != 0 ? FUSE_SET_ATTR_ATIME : 0) |
                     ((which & FUSE_SET_ATTR_MTIME_NOW) != 0 ? FUSE_SET_ATTR_MTIME : 0);
  if (changes != 0 || !context.writeback)
    require_flags_to_allow(context.tree.attributes(inode).flags, (changes & ~to_now) == 0);
}

void require_may_set_xattrs(Tree& tree, InodeId inode) {
  require_flags_to_allow(tree.attributes(inode).flags, false);
}

}  // namespace terrace
