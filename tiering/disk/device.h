#pragma once

#include "tiering/disk/disk.h"

namespace terrace {

// Asks Linux which filesystem and which physical disk an open directory is on.
DiskIdentity identify_device(int directory);

}  // namespace terrace
