// `terrace snapshot restore`. It copies from `.snapshots` through the mount, as any program could.
#pragma once

#include "tools/terrace/command.h"

namespace terrace::cli {

int run_snapshot_restore(const Arguments& arguments);

}  // namespace terrace::cli
