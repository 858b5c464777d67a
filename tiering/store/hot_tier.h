// M-Landlord and admission, applied to the objects in the catalog. It is Guarded.
#pragma once

#include <deque>
#include <optional>
#include <set>

#include "tiering/base/range_set.h"
#include "tiering/policy/admission.h"
#include "tiering/policy/landlord.h"
#include "tiering/store/activity.h"
#include "tiering/store/space.h"

namespace terrace {

// The expiry of an object that is pinned hot: after all others.
constexpr double kNeverExpires = 1e300;
// The `written_at` of a shadow's object: after those that are pinned cold, and before all others.
constexpr int64_t kWrittenAtOfShadows = 1;

// What a change does to an object's place in the order of eviction.
enum class Touch {
  kNone,     // it keeps its expiry
  kRenewed,  // it has entered the tier, or changed state in it, and gets a new expiry
  kWritten,  // it has new mirrored bytes, and so gets a new time for destaging too
};

struct Promotion {
  ObjectId object{};
  uint32_t copies = 1;
};

class HotTier {
 public:
  HotTier(const Clock& clock, Tables& tables, Space& space, Activity& activity);

  // Every change to an object is saved through this, which keeps its expiry and the Demand in step.
  void save(const Object& before, Object& after, Touch touch);
  // O(1), and uses no table.
  void note_read(const Object& object, Pin pin, Span span, bool served_hot);
  std::optional<Promotion> next_promotion();
  // Takes the costs from the disks' measured speeds.
  void measure_costs();

  // For choosing victims.
  Landlord& landlord() { return landlord_; }
  Tenant tenant_of(const Object& object) const;
  // Moves a hot object's expiry, if this one is later.
  void extend(const Object& object, double expiry);
  void store_clock();

 private:
  const Clock& clock_;
  Tables& tables_;
  Space& space_;
  Activity& activity_;
  Landlord landlord_;
  DiskCosts costs_;
  PassCounter passes_;
  std::deque<Promotion> promotions_;
  std::set<ObjectId> promoting_;
};

}  // namespace terrace
