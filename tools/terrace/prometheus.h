#pragma once

#include <string>

#include "fs/control/json.h"

namespace terrace::cli {

// The replies to "stats" and "status", in Prometheus's text format.
std::string prometheus_text(const Json& stats, const Json& status);

}  // namespace terrace::cli
