// Compares each member's files with the catalog, after the mount and whenever the member returns.
// Shards that are gone or cut short are repaired. Files that a crash or an absence left behind are
// deleted, unless the catalog may be out of date.
#pragma once

#include <map>
#include <optional>
#include <set>

#include "tiering/catalog/catalog_upkeep.h"
#include "tiering/jobs/chore.h"
#include "tiering/moves/repairer.h"

namespace terrace {

class Sweeper final : public Chore {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    CatalogUpkeep& upkeep;
    OpenStripes& open_stripes;
    ReadPins& pins;
    StripeLocks& locks;
    Discards& discards;
    Repairer& repairer;
  };
  // Call it before the epoch is raised, to learn which members missed the last one.
  Sweeper(const Uses& uses, bool may_delete);
  bool step(Urgency urgency) override;
  // Whether it has been swept since it last returned. Thread-safe.
  bool has_swept(const Member& member) const;

 private:
  struct Sweep {
    MemberPtr member;
    uint64_t returns = 0;
    std::set<uint64_t> directories;  // those that are left
    StripeId done_through{};
  };
  void begin(const MemberPtr& member);
  void sweep_directory(uint64_t directory);
  std::map<ShardName, uint32_t> expected_in(uint64_t directory);
  void discard_if_stray(ShardName name);

  const Uses use_;
  const bool may_delete_;
  std::set<DiskId> were_away_;
  std::optional<Sweep> sweep_;
  mutable Mutex mutex_;
  std::map<DiskId, uint64_t> swept_ GUARDED_BY(mutex_);  // as of which return
};

}  // namespace terrace
