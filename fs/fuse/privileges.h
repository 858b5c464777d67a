// Clears setuid, setgid and file capabilities when a file's contents or owner change.
//
// The kernel can do that itself, but then asks for `security.capability` before every write, which
// doubles the cost of a small one. So the session takes the duty over: FUSE_HANDLE_KILLPRIV_V2.
#pragma once

#include "fs/fuse/operations.h"

namespace terrace {

// Call these before making the change. `which` is setattr's mask.
void clear_privileges_for_setattr(fuse_req_t request, InodeId inode, int which, AttributeChange& change);
void clear_privileges_for_write(fuse_req_t request, InodeId inode);
// Also for copy_file_range.
void clear_privileges_for_fallocate(fuse_req_t request, InodeId inode);

}  // namespace terrace
