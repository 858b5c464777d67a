// Reaching a pool's members on this machine, for the commands that open them themselves.
#pragma once

#include <string>
#include <vector>

#include "tiering/disk/discovery.h"
#include "tiering/disk/environment.h"

namespace terrace::cli {

// Real disks, the real clock and real randomness. It lives as long as the process.
const Environment& system_environment();
// Lets the process keep as many files open as it may.
void raise_file_limit();

// The resolved paths of DISK[:DISK...]. A directory whose own name has a colon is one path.
std::vector<std::string> member_paths(const std::string& typed);
// The resolved path of a directory that is to become a member. Throws if it lies in a mounted pool.
std::string new_member_path(const std::string& typed);

// discover(), but it waits for a daemon that is still closing the pool, and up to `member_wait` for
// absent members. Throws EBUSY at once if the pool is mounted, and EINTR on a blocked SIGTERM or SIGINT.
Discovery discover_unmounted(const std::vector<std::string>& paths, Duration member_wait = {});

}  // namespace terrace::cli
