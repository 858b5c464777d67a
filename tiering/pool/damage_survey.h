// Finds the files, and the ranges in them, that cannot be read with the disks that are here.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "tiering/base/range_set.h"
#include "tiering/base/turn.h"
#include "tiering/catalog/held_sums.h"
#include "tiering/catalog/slices.h"
#include "tiering/store/sources.h"

namespace terrace {

// In whole 4 KiB pages, because that is how programs read. Overwriting it heals it.
struct DamagedRange {
  std::string path;
  uint64_t offset = 0;
  uint64_t length = 0;
};

struct DamagedFiles {
  std::vector<std::string> paths;  // from the root, sorted
  bool complete = true;
  std::vector<DamagedRange> ranges;  // sorted
  bool ranges_complete = true;       // false also if there are too many to list
  // Of the paths, so many are of bytes that only snapshots hold. Those are seen during these lives.
  size_t in_snapshots = 0;
  std::set<Life> lives;
};

// Thread-safe. A large pool takes several calls, each of which goes on from the last.
class DamageSurvey {
 public:
  DamageSurvey(const Members& members, Catalog& catalog) : members_(members), catalog_(catalog) {}
  // `time_limit` is real time.
  DamagedFiles run(Duration time_limit);

 private:
  struct Progress {
    std::set<DiskId> away;
    std::vector<StripeQuery> queries_left;  // each lists stripes that may have unreadable data
    StripeId cursor{};
    std::map<InodeId, RangeSet> inodes;
    std::multimap<std::string, InodeId> paths;  // a file in a snapshot may have several shadows
    size_t spans_met = 0;
    std::set<std::string> in_snapshots;
    std::set<Life> lives;
  };
  void begin(const std::set<DiskId>& away) REQUIRES(turn_);
  void examine(const Stripe& listed) REQUIRES(turn_);
  RangeSet away_parts(const StripeRange& range) const REQUIRES(turn_);
  RangeSet unreadable_parts(const Source& source, const std::vector<Loss>& losses) const REQUIRES(turn_);
  void note(InodeId inode, Span span, SnapshotId born) REQUIRES(turn_);

  const Members& members_;
  Catalog& catalog_;
  Turn turn_;
  std::optional<Progress> progress_ GUARDED_BY(turn_);
};

// The least parity that any data is stored with; none if there is no data.
std::optional<uint32_t> least_parity(const Ledger& ledger);

}  // namespace terrace
