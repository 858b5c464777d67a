// `terrace status`: what is wrong, how much more the pool can take, and what to do.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tiering/pool/damage_survey.h"
#include "tiering/pool/drive.h"
#include "tiering/pool/pool.h"
#include "tiering/pool/quota_admin.h"

namespace terrace {

enum class PoolState { kHealthy, kDegraded, kDamaged };
const char* pool_state_name(PoolState state);
const char* disk_class_name(DiskClass disk_class);

struct DiskHealth {
  MemberRecord record;  // its path is the current one
  std::string state;    // online, missing, failed, read-only, offline or draining
  std::string note;     // why it is not online, or that it is full or slow
  uint64_t capacity_bytes = 0;
  uint64_t used_bytes = 0;
  uint64_t read_errors = 0;
  uint64_t write_errors = 0;
  uint64_t checksum_errors = 0;
  std::vector<Drive> drives;  // those with a warning first
};

// Something that the admin should know, in whole sentences that are safe to print.
struct Finding {
  std::string problem;
  std::string advice;                        // may be empty, as may the command
  std::string command;                       // ready for a shell, but for words in capitals
  PoolState severity = PoolState::kHealthy;  // what it makes of the pool; kHealthy for a mere notice
  bool names_files = false;                  // of users, which not everyone may see
};

struct Health {
  std::string name;
  uint64_t pool = 0;
  PoolState state = PoolState::kHealthy;
  bool writable = true;
  uint32_t redundancy = 0;  // the root directory's
  uint32_t failures_tolerated = 0;
  std::vector<Finding> findings;  // the most pressing first; a healthy pool may have some too
  DamagedFiles damaged;
  std::vector<JobStatus> jobs;
  bool jobs_paused = false;
  std::vector<Holdup> holdups;
  uint64_t policy_queue = 0;  // files and directories that do not follow their policy yet
  std::vector<DiskHealth> disks;
  std::vector<QuotaView> quotas;
  FileSpace space;
  uint64_t snapshots = 0;
  uint64_t snapshot_bytes = 0;          // see Stats
  uint64_t snapshot_catalog_bytes = 0;  // likewise
  uint64_t restripe_gain_bytes = 0;     // an estimate in a large pool
  std::optional<int64_t> scrubbed_at;   // seconds since 1970
};

struct Symptoms;

// Thread-safe.
class HealthMonitor {
 public:
  // `mount_point` is for the commands that it suggests.
  HealthMonitor(Pool& pool, std::string mount_point)
      : pool_(pool), mount_point_(std::move(mount_point)), survey_(pool.members(), pool.catalog()) {}
  // Looks at the members first. Takes about a second at most, also if one hangs, and wakes no disk.
  Health report();

 private:
  void read_tables(Health& health, Symptoms& symptoms);

  Pool& pool_;
  const std::string mount_point_;
  DamageSurvey survey_;
};

}  // namespace terrace
