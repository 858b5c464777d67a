// Takes objects out of the hot tier: codes their mirrored bytes, and drops their cached copies. Thread-safe.
#pragma once

#include <span>
#include <vector>

#include "tiering/moves/rewriting.h"

namespace terrace {

struct Victim {
  ObjectId object{};
  bool destage = false;
  bool demote = false;
};

class Destager {
 public:
  struct Uses {
    Catalog& catalog;
    Guarded<Space> space;
    Guarded<HotTier> hot_tier;
    Mover& mover;
    Activity& activity;
  };
  explicit Destager(const Uses& uses) : use_(uses) {}

  struct Outcome : MoveOutcome {
    uint64_t demoted = 0;
    size_t destages_tried = 0;
  };
  // Destages and demotes as each victim says. What cannot be destaged stays mirrored.
  Outcome evict(const std::vector<Victim>& victims, Rewrite rewrite);
  // Destages the first of the victims, as many as make one step of a move. The rest stay as they are.
  Outcome destage_first(const std::vector<Victim>& victims, Rewrite rewrite);

 private:
  struct Eviction {
    Victim victim;
    Object was;
    bool can_code = false;
    size_t tolerable_breaks = 0;
  };
  std::vector<Eviction> look_up(const std::vector<Victim>& victims);
  std::vector<MoveRange> plan(const Eviction& eviction, Rewrite rewrite, uint64_t most_bytes);
  void destage_step(std::span<const Eviction> evictions, Rewrite rewrite, Outcome& outcome);
  void finish(const Eviction& eviction, Rewrite rewrite, Outcome& outcome);

  const Uses use_;
};

}  // namespace terrace
