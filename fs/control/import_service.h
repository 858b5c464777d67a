// The daemon's side of `terrace import`.
#pragma once

#include "fs/control/json.h"
#include "fs/control/request.h"
#include "tiering/pool/pool.h"

namespace terrace {

// "import-room" takes a directory's `inode`, and `disk-ID` for each member beside which so many bytes would
// be freed. It gives `gain_bytes` and `bytes_per_name`. "import-read-back" takes `inodes`, parted by spaces.
Json serve_import_request(Pool& pool, const ControlRequest& request, const std::atomic<bool>& stop);

}  // namespace terrace
