// The page's own files, which are built in, and the plotting library, which the system has.
#pragma once

#include <optional>

#include "tools/terrace/web/http_server.h"

namespace terrace::cli {

std::optional<HttpResponse> page_file(const std::string& path);

}  // namespace terrace::cli
