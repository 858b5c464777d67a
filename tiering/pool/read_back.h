// Makes sure of files whose originals are about to be deleted.
#pragma once

#include <atomic>
#include <vector>

#include "tiering/pool/pool.h"

namespace terrace {

// Makes the files durable, and reads every shard that holds them from its disk, parity too. Throws unless all
// that is sound, and they and the catalog have their full redundancy.
void read_back(Pool& pool, const std::vector<InodeId>& files, const std::atomic<bool>& stop);

}  // namespace terrace
