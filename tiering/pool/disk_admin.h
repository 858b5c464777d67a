// The `terrace disk` commands. Thread-safe. Each refuses up front what cannot work; otherwise the
// change, and the job that it returns, are durable.
#pragma once

#include <optional>
#include <string>

#include "tiering/pool/pool.h"
#include "tiering/pool/recruit.h"
#include "tiering/pool/remarks.h"

namespace terrace {

struct DiskChange {
  DiskId disk{};  // the one that joined, leaves or was changed
  JobId job{};
  Remarks remarks;
};

// What to do about data that cannot be read when a disk is emptied.
enum class OnLoss {
  kKeepDisk,
  kAccept,  // the disk leaves, and those ranges give EIO until they are overwritten
};

struct DiskSettings {
  std::optional<uint64_t> size_limit;  // 0 lifts it
  std::optional<DiskClass> disk_class;
  std::optional<std::string> domain;
};

struct RemovalPlan {
  DiskId disk{};
  uint64_t shards = 0;
  uint64_t bytes = 0;          // on the member
  uint64_t recoded_bytes = 0;  // of data in stripes that must become narrower
  bool from_redundancy = false;
  bool enough_disks = true;
  uint64_t shortfall_bytes = 0;
};

// `name` is a member's id, or its path as resolved by the caller.
DiskId find_disk(Pool& pool, const std::string& name);

DiskChange add_disk(Pool& pool, const NewDisk& disk, bool allow_same_device);
// Whether the disk is away, holds nothing and shares its domain, as the new disk of a replacement that
// failed at once.
bool adds_nothing(Pool& pool, DiskId disk);
RemovalPlan plan_removal(Pool& pool, DiskId disk);
DiskChange remove_disk(Pool& pool, DiskId disk, OnLoss on_loss = OnLoss::kKeepDisk);
// The new disk takes over the old one's domain; and its class and size limit, unless they are given.
// It may be on the same device as another member if the old one was.
DiskChange replace_disk(Pool& pool, DiskId old, const std::string& path, const DiskSettings& settings,
                        bool allow_same_device, OnLoss on_loss = OnLoss::kKeepDisk);
DiskChange set_disk(Pool& pool, DiskId disk, const DiskSettings& settings);

// Starts a scrub, a rebalance or a tier job, or returns the like one that is running.
JobId start_job(Pool& pool, const JobRecord& job);
void cancel_job(Pool& pool, JobId job);

void rename_pool(Pool& pool, const std::string& name);

}  // namespace terrace
