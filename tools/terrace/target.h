#pragma once

#include <string>

#include "fs/control/mount_table.h"

namespace terrace::cli {

// A file or directory in a mounted pool, as requests name it.
struct Target {
  MountEntry mount;
  std::string inode;
};

// Follows symbolic links.
Target find_target(const std::string& path);

}  // namespace terrace::cli
