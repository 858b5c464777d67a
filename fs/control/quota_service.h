// The daemon's side of `terrace quota`.
#pragma once

#include "fs/control/json.h"
#include "fs/control/request.h"
#include "tiering/pool/quota_admin.h"

namespace terrace {

Json serve_quota_request(Pool& pool, const ControlRequest& request);
Json report(const std::vector<QuotaView>& quotas);

}  // namespace terrace
