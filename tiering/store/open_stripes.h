// The stripes that writers hold, and the hot ones that wait for their next append. Only memory
// says that a stripe is open, so none is appended to after a crash. Thread-safe.
#pragma once

#include <map>

#include <optional>
#include <vector>

#include "tiering/base/at_exit.h"
#include "tiering/base/mutex.h"
#include "tiering/store/placer.h"

namespace terrace {

struct OpenStripe {
  StripeId id{};
  Target target;
  uint64_t epoch = 0;       // of the roster that it was placed under
  uint32_t max_blocks = 0;  // 0: no more appends
  bool for_small_writes = false;
  std::vector<DiskId> disks;
};

// Until `hold` is destroyed, nothing frees, moves or sweeps the stripe.
struct HeldStripe {
  OpenStripe stripe;
  AtExit hold;
};

class OpenStripes {
 public:
  // Call these two in a transaction.
  HeldStripe hold(const OpenStripe& stripe);
  // Holds the waiting stripe that was used last and has none of the `busy` disks.
  std::optional<HeldStripe> take(const Target& target, bool for_small_writes, uint64_t epoch,
                                 const std::set<DiskId>& busy);
  void end_appends(StripeId id);

  // Ends its appends. False if a writer still holds it.
  bool close(StripeId id);
  bool is_held(StripeId id) const;
  bool is_waiting(StripeId id) const;
  bool holds_any_on(DiskId disk) const;
  bool holds_any_before(uint64_t epoch) const;

 private:
  void release(StripeId id);

  mutable Mutex mutex_;
  std::map<StripeId, OpenStripe> held_ GUARDED_BY(mutex_);
  std::vector<OpenStripe> waiting_ GUARDED_BY(mutex_);
};

}  // namespace terrace
