// Which redundancy the old data of an inode should have.
#pragma once

#include <optional>

#include "tiering/catalog/tables.h"

namespace terrace {

// A living inode's is its redundancy. A deleted one keeps what it had asked for itself. Otherwise it has the
// highest of the directories in which snapshots have it, as a file with several links does: it may have
// passed through a weaker one, such as a trash can, on its way out. Empty if it has left no history.
std::optional<uint32_t> redundancy_for_history(Tables& tables, InodeId inode);

}  // namespace terrace
