#include "tiering/policy/landlord.h"

#include <algorithm>
#include <utility>

namespace terrace {

double DiskCosts::fetch(uint64_t bytes) const {
  return seek_seconds + static_cast<double>(bytes) / bytes_per_second;
}

// The mirrored bytes are read once, and written again with their parity.
double DiskCosts::destage(uint64_t bytes) const {
  return fetch(bytes) + seek_seconds + static_cast<double>(bytes) * coded_overhead / bytes_per_second;
}

double Landlord::term(const Tenant& tenant) {
  const uint64_t bytes = tenant.copy_bytes + (tenant.modified ? tenant.spare_bytes : 0);
  const double cost = tenant.modified ? tenant.destage_cost : tenant.fetch_cost;
  return cost / static_cast<double>(std::max<uint64_t>(bytes, 1));
}

std::optional<Lease> Landlord::evict(ExpiryQueue& queue) {
  while (std::optional<Lease> lease = queue.pop()) {
    const auto hit = hits_.extract(lease->object);
    if (hit && hit.mapped() + term(lease->tenant) > lease->expiry) {
      lease->expiry = hit.mapped() + term(lease->tenant);
      queue.push(*lease);
      continue;
    }
    clock_ = std::max(clock_, lease->expiry);
    return lease;
  }
  return std::nullopt;
}

std::unordered_map<ObjectId, double> Landlord::take_hits() { return std::exchange(hits_, {}); }

}  // namespace terrace
