// The request STATX, which Linux 6.6 and later send when a program asks for a birth time.
#pragma once

#include <linux/fuse.h>

#include "fs/fuse/operations.h"

namespace terrace {

void serve_statx(FuseContext& context, const fuse_in_header& request);

}  // namespace terrace
