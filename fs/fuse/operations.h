// The adapter between libfuse's low-level API and the Tree.
#pragma once

#include <fuse_lowlevel.h>

#include "fs/tree/tree.h"

namespace terrace {

// The session's user data.
struct FuseContext {
  Tree& tree;
  bool writeback = false;
};

const fuse_lowlevel_ops& fuse_operations();

}  // namespace terrace
