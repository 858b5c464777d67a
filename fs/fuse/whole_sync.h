// The kernel's requests to make the whole pool durable. It sends them only to a mount on a block device.
#pragma once

#include <linux/fuse.h>

#include "fs/fuse/operations.h"

namespace terrace {

// Returns the errno, or 0. For DESTROY, which umount(2) waits for.
int sync_whole_pool(FuseContext& context);
// For SYNCFS.
void serve_whole_sync(FuseContext& context, const fuse_in_header& request);

}  // namespace terrace
