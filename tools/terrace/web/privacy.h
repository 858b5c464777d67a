// Takes the names of users' files out of the daemon's answers. Their keys and counts stay.
#pragma once

#include "fs/control/json.h"

namespace terrace::cli {

Json status_without_names(Json status);
Json stats_without_names(Json stats);

}  // namespace terrace::cli
