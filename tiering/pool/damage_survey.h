// Finds the files that cannot be read whole with the disks that are here.
#pragma once

#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "tiering/store/store.h"

namespace terrace {

struct DamagedFiles {
  std::vector<std::string> paths;  // from the root, sorted
  bool complete = true;
};

// Thread-safe. A large pool takes several calls, each of which goes on from the last.
class DamageSurvey {
 public:
  explicit DamageSurvey(Store& store) : store_(store) {}
  // `time_limit` is real time. Call it without the catalog lock.
  DamagedFiles run(Duration time_limit);

 private:
  struct Progress {
    std::set<DiskId> away;
    std::vector<DiskId> disks_left;
    StripeId cursor{};
    std::set<InodeId> inodes;
    std::set<std::string> paths;
  };
  void begin(const std::set<DiskId>& away);
  void examine(StripeId id, const std::vector<Loss>& losses);
  bool is_away(const StripeRange& range) const;

  Store& store_;
  std::mutex mutex_;  // taken before the catalog lock
  std::optional<Progress> progress_;
};

// The least parity that any data is stored with; none if there is no data. Needs the catalog lock.
std::optional<uint32_t> least_parity(const Ledger& ledger);

}  // namespace terrace
