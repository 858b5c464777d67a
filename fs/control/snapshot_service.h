// What the daemon does for the requests of `terrace snapshot`, but for `mount`. Thread-safe.
#pragma once

#include "fs/control/json.h"
#include "fs/control/request.h"
#include "tiering/pool/pool.h"

namespace terrace {

// Scripts rely on the keys of these replies: add to them, and change none.
Json serve_snapshot_request(Pool& pool, const ControlRequest& request);

}  // namespace terrace
