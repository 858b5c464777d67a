// Keeps atime for a mount that asks for it.
//
// We hear only of the reads that miss the kernel's cache. So where atime is due to move, opening drops that.
#pragma once

#include "fs/fuse/operations.h"

namespace terrace {

// `flags` as for open(2).
bool is_access_time_due(fuse_req_t request, fuse_ino_t inode, int flags);
// It never fails the read.
void note_access(fuse_req_t request, fuse_ino_t inode, int flags);

}  // namespace terrace
