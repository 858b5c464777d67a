// Yardsticks for M-Landlord, on a handful of objects.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "tools/sim/replay/hot_tier.h"

namespace terrace::sim {

// The least cost of serving the accesses with this capacity and leaving nothing modified, for one who
// knows them all. It tries every state of the tier, so its time grows with 3 ^ objects.
double offline_optimum(std::span<const Tenant> objects, std::span<const Access> accesses, uint64_t capacity);

// RW-Landlord as the paper gives it: an object and its redundancy each hold credit, and all pay rent.
class RwLandlord {
 public:
  RwLandlord(size_t objects, uint64_t capacity) : accounts_(objects), capacity_(capacity) {}
  void access(const Access& access);
  Residence residence(uint32_t object) const { return accounts_[object].residence; }

 private:
  struct Account {
    Tenant tenant;
    Residence residence = Residence::kCold;
    double read_credit = 0;
    double write_credit = 0;
  };
  uint64_t used() const;
  void charge_rent();

  std::vector<Account> accounts_;
  uint64_t capacity_;
};

}  // namespace terrace::sim
