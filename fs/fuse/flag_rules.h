// What the chattr flags forbid of contents and attributes. The kernel checks who may set them, but does not
// enforce them for FUSE. Each function throws EPERM.
#pragma once

#include "fs/fuse/operations.h"

namespace terrace {

// `flags` as for open(2). True if the handle may only append. It must then bypass the kernel's cache, or a
// mapping could change the file.
bool require_may_open(Tree& tree, InodeId inode, int flags);
// Not for pages from that cache. They may have been written before a flag was set, and must not be lost.
void require_may_write(Tree& tree, InodeId inode, uint64_t offset);
void require_may_allocate(Tree& tree, InodeId inode, int mode);
// `which` as for setattr.
void require_may_set_attributes(FuseContext& context, InodeId inode, int which);
void require_may_set_xattrs(Tree& tree, InodeId inode);

}  // namespace terrace
