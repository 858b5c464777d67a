#include "tools/sim/papers/caching.h"

#include <algorithm>
#include <cmath>

namespace terrace::sim {
namespace {

uint64_t bytes_held(const Tenant& tenant, Residence residence) {
  if (residence == Residence::kCold) return 0;
  return tenant.copy_bytes + (residence == Residence::kModified ? tenant.spare_bytes : 0);
}

}  // namespace

// A state has one digit in base 3 for each object: its Residence.
double offline_optimum(std::span<const Tenant> objects, std::span<const Access> accesses, uint64_t capacity) {
  std::vector<size_t> place{1};
  for (size_t i = 0; i < objects.size(); ++i) place.push_back(3 * place.back());
  const size_t states = place.back();
  std::vector<std::vector<Residence>> digits(states);
  std::vector<uint64_t> used(states);
  for (size_t state = 0; state < states; ++state) {
    for (size_t i = 0; i < objects.size(); ++i) {
      digits[state].push_back(static_cast<Residence>(state / place[i] % 3));
      used[state] += bytes_held(objects[i], digits[state].back());
    }
  }

  std::vector<double> cost(states, INFINITY);
  cost[0] = 0;
  for (const Access& access : accesses) {
    std::vector<double> next(states, INFINITY);
    for (size_t state = 0; state < states; ++state) {
      const Residence before = digits[state][access.object];
      const Residence after =
          std::max(before, access.tenant.modified ? Residence::kModified : Residence::kClean);
      const size_t served =
          state + (static_cast<size_t>(after) - static_cast<size_t>(before)) * place[access.object];
      if (used[served] > capacity) continue;
      const double fetch = before == Residence::kCold ? access.tenant.fetch_cost : 0;
      next[served] = std::min(next[served], cost[state] + fetch);
    }
    // Any destages and demotes may follow. Each leads to a lower state.
    for (size_t state = states - 1; state > 0; --state) {
      for (size_t i = 0; i < objects.size(); ++i) {
        if (digits[state][i] == Residence::kCold) continue;
        const double destage = digits[state][i] == Residence::kModified ? objects[i].destage_cost : 0;
        next[state - place[i]] = std::min(next[state - place[i]], next[state] + destage);
      }
    }
    cost = std::move(next);
  }
  return cost[0];
}

uint64_t RwLandlord::used() const {
  uint64_t bytes = 0;
  for (const Account& account : accounts_) bytes += bytes_held(account.tenant, account.residence);
  return bytes;
}

void RwLandlord::access(const Access& access) {
  Account& account = accounts_[access.object];
  const bool write = access.tenant.modified;
  const Residence wanted = write ? Residence::kModified : Residence::kClean;
  if (account.residence >= wanted) return;
  account.tenant = access.tenant;
  const uint64_t needed = bytes_held(account.tenant, wanted) - bytes_held(account.tenant, account.residence);
  const Residence before = account.residence;
  while (used() + needed > capacity_) {
    charge_rent();
    // An object never makes way for its own redundancy.
    account.residence = before;
    account.read_credit = account.tenant.fetch_cost;
  }
  account = {account.tenant, wanted, account.tenant.fetch_cost, write ? account.tenant.destage_cost : 0};
}

void RwLandlord::charge_rent() {
  double rent = INFINITY;
  for (const Account& account : accounts_) {
    if (account.residence == Residence::kCold) continue;
    const double credit =
        account.residence == Residence::kModified ? account.write_credit : account.read_credit;
    rent = std::min(rent, credit / static_cast<double>(bytes_held(account.tenant, account.residence)));
  }
  constexpr double kSpent = 1e-12;
  for (Account& account : accounts_) {
    if (account.residence == Residence::kCold) continue;
    account.read_credit -= rent * static_cast<double>(account.tenant.copy_bytes);
    if (account.residence == Residence::kModified) {
      const double transfer = account.tenant.fetch_cost - account.read_credit;
      account.read_credit += transfer;
      account.write_credit -= rent * static_cast<double>(account.tenant.spare_bytes) + transfer;
      if (account.write_credit < kSpent) account.residence = Residence::kClean;
    } else if (account.read_credit < kSpent) {
      account.residence = Residence::kCold;
    }
  }
}

}  // namespace terrace::sim
