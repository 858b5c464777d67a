// Keeps the hot tier between its watermarks, destages what has come to rest, and promotes what is
// read again and again.
#pragma once

#include "tiering/jobs/chore.h"
#include "tiering/store/store.h"

namespace terrace {

class Evictor final : public Chore {
 public:
  explicit Evictor(Store& store) : store_(store) {}
  bool step(Catalog::Lock& lock, Urgency urgency) override;
  // For a writer that has outrun it. False if nothing could be freed.
  bool make_room(Catalog::Lock& lock, bool everything);

 private:
  bool evict(Catalog::Lock& lock, uint64_t raw_bytes, bool pinned_too);
  bool destage_aged(Catalog::Lock& lock);
  bool promote(Catalog::Lock& lock, Urgency urgency);

  Store& store_;
  bool evicting_ = false;
  uint64_t use_seen_ = 0;
  Duration quiet_at_{};
  Duration next_promotion_at_{};
};

}  // namespace terrace
