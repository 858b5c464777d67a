// Keeps the hot tier between its watermarks.
#pragma once

#include "tiering/jobs/chore.h"
#include "tiering/moves/destager.h"

namespace terrace {

// Eviction begins at the first and ends at the second. The gap lets it write stripes of good length.
constexpr uint64_t high_watermark(uint64_t hot_size) { return hot_size / 100 * 90; }
constexpr uint64_t low_watermark(uint64_t hot_size) { return hot_size / 100 * 75; }

class Evictor final : public Chore {
 public:
  struct Uses {
    Catalog& catalog;
    Guarded<Space> space;
    Guarded<HotTier> hot_tier;
    const Mover& mover;
    Destager& destager;
  };
  explicit Evictor(const Uses& uses) : use_(uses) {}
  bool step(Urgency urgency) override;

  // These two are false if nothing could be freed. The first is for a writer that has outrun it, and the
  // second for a pool that is full.
  bool make_room_in_tier();
  bool give_up_tier();

 private:
  struct Fill {
    uint64_t size = 0;
    uint64_t used = 0;
  };
  Fill fill();
  bool evict(uint64_t raw_bytes, bool pinned_too);
  bool evict_unpinned_first(uint64_t raw_bytes, const Fill& tier);

  const Uses use_;
  bool evicting_ = false;  // between the high watermark and the low one
};

}  // namespace terrace
