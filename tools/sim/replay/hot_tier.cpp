#include "tools/sim/replay/hot_tier.h"

#include <utility>

namespace terrace::sim {
namespace {

uint64_t charge(const Tenant& tenant) {
  return tenant.copy_bytes + (tenant.modified ? tenant.spare_bytes : 0);
}

}  // namespace

HotTier::HotTier(uint64_t capacity, std::unique_ptr<Eviction> eviction)
    : capacity_(capacity), eviction_(std::move(eviction)) {}

HotTier HotTier::enlarged(uint64_t capacity) const {
  HotTier copy(capacity, eviction_->clone());
  copy.tenants_ = tenants_;
  copy.used_ = used_;
  copy.hits_ = hits_;
  copy.cost_ = cost_;
  return copy;
}

Residence HotTier::residence(uint32_t object) const {
  if (object >= tenants_.size() || tenants_[object].copy_bytes == 0) return Residence::kCold;
  return tenants_[object].modified ? Residence::kModified : Residence::kClean;
}

void HotTier::access(const Access& access) {
  if (access.object >= tenants_.size()) tenants_.resize(access.object + 1);
  Tenant& held = tenants_[access.object];
  Tenant wanted = access.tenant;
  wanted.modified = wanted.modified || held.modified;
  if (held.copy_bytes == 0) {
    if (!access.overwrites) cost_ += wanted.fetch_cost;
  } else {
    if (charge(wanted) <= capacity_) ++hits_;
    if (held.modified == wanted.modified && held.copy_bytes == wanted.copy_bytes) {
      eviction_->hit(access.object);
      return;
    }
    // Out of the running, so that it is never evicted to make room for itself.
    eviction_->leave(access.object);
    used_ -= charge(held);
  }
  // A destage is paid for when it becomes certain.
  if (wanted.modified) cost_ += wanted.destage_cost - (held.modified ? held.destage_cost : 0);
  held = {};
  if (charge(wanted) > capacity_) return;
  make_room(charge(wanted));
  held = wanted;
  used_ += charge(held);
  eviction_->enter(access.object, held, false);
}

void HotTier::play(std::span<const Access> accesses) {
  constexpr size_t kAhead = 8;
  for (size_t i = 0; i < accesses.size(); ++i) {
    if (i + kAhead < accesses.size() && accesses[i + kAhead].object < tenants_.size()) {
      __builtin_prefetch(&tenants_[accesses[i + kAhead].object]);
    }
    access(accesses[i]);
  }
}

void HotTier::make_room(uint64_t bytes) {
  while (bytes > capacity_ - used_) {
    const uint32_t object = eviction_->evict();
    Tenant& tenant = tenants_[object];
    if (tenant.modified) {
      used_ -= tenant.spare_bytes;
      tenant.modified = false;
      eviction_->enter(object, tenant, true);
    } else {
      used_ -= tenant.copy_bytes;
      tenant = {};
    }
  }
}

}  // namespace terrace::sim
