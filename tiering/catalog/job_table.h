// The jobs table: long work that carries on after a restart.
#pragma once

#include <vector>

#include "tiering/base/ids.h"
#include "tiering/catalog/ledger.h"

namespace terrace {

// Stored in the catalog: add only at the end.
enum class JobKind : uint8_t {
  kScrub,
  kRebalance,
  kRestripe,
  kRemove,
  kReplace,
  kRebuild,
  kDestage,
  kDemote,
  kPromote
};

struct JobRecord {
  JobId id{};
  JobKind kind{};
  DiskId disk{};    // the one to empty
  DiskId target{};  // the one to fill
  InodeId inode{};
  uint64_t pass = 0;
  StripeId cursor{};  // the last stripe that is done in this pass
  StripeId last{};    // the newest stripe when the job began
  uint64_t done_bytes = 0;
  uint64_t total_bytes = 0;
};

class JobTable {
 public:
  static const char* const kSchema;
  JobTable(Database& database, Ledger& ledger) : database_(database), ledger_(ledger) {}

  // Gives it an id.
  JobRecord add(JobRecord job);
  void save(const JobRecord& job);
  void remove(JobId id);
  std::vector<JobRecord> all();

 private:
  Database& database_;
  Ledger& ledger_;
};

}  // namespace terrace
