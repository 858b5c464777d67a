#pragma once

#include <string>

#include "tiering/base/clock.h"
#include "tiering/base/random.h"
#include "tiering/base/tuning.h"
#include "tiering/disk/disk.h"
#include "tiering/disk/queue.h"
#include "tiering/schedule/schedule.h"

namespace terrace {

// All that a pool takes from the world. What it refers to must outlive the pool.
struct Environment {
  DiskSource& disks;
  const Clock& clock;
  Random& random;
  // With kInline the pool starts no thread, and its owner calls the pool's step functions.
  Execution execution = Execution::kThreads;
  // A disk that takes this long over one request is passed over where another will do.
  Duration stalled_after = std::chrono::seconds(3);
  // After this long it counts as failed, until it answers again.
  Duration failed_after = std::chrono::seconds(60);
  // Where this host remembers each pool's newest epoch (hint.h), on `disks`. Empty for nowhere.
  std::string hint_directory;
  // How many descriptors the process may have.
  uint64_t file_limit = UINT64_MAX;
  Tuning tuning;
  // Chooses among copies and shards. A benchmark compares it with simpler methods.
  ReadScheduler schedule_reads = schedule_batch;
};

}  // namespace terrace
