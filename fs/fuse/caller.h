// Who has made a request.
//
// A kernel that allows id-mapped mounts tells that only to the requests that make a file. For the others it
// is looked up in /proc, which is slow, and fails for NFS clients and outside our PID namespace.
#pragma once

#include <fuse_lowlevel.h>

#include <optional>

namespace terrace {

// Empty if it cannot be told.
std::optional<uid_t> calling_user(fuse_req_t request);
// Root counts as in every group.
bool caller_is_in_group(fuse_req_t request, gid_t group);

}  // namespace terrace
