// The jobs table: long work that carries on after a restart.
#pragma once

#include <vector>

#include "tiering/base/ids.h"
#include "tiering/catalog/ledger.h"

namespace terrace {

// Stored in the catalog, as is JobStage: add only at the end.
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

// Where a job is in its work.
enum class JobStage : uint8_t {
  kStart,             // scrub: the catalog. Restripe: coding narrow stripes again
  kStripes,           // scrub
  kFollowingRanking,  // rebalance and restripe, as is the next
  kEveningOut,
};

// What a scrub has had to leave out, from the least to the worst. Stored in the catalog.
enum class ScrubGap : uint8_t { kNone, kShardsAway, kDataAway };

struct JobRecord {
  JobId id{};
  JobKind kind{};
  DiskId disk{};    // the one to empty
  DiskId target{};  // the one to fill
  InodeId inode{};
  JobStage stage{};
  ScrubGap gap{};
  uint32_t spare_shards = 0;  // this pass over `disk` takes the stripes that can lose at most so many more
  StripeId cursor{};          // the last stripe that is done in this pass
  StripeId last{};            // the newest stripe when the job began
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
