#include "tiering/store/fit.h"

#include <algorithm>

namespace terrace {

Fit check_fit(Tables& tables, Space& pool_space, const MemberChange& change) {
  std::vector<MemberSpace> members = pool_space.members();
  if (change) change(members);
  std::vector<uint64_t> capacity(kMaxMembers + 1);
  for (const MemberSpace& space : members) {
    const uint64_t overhead = space.working_reserve + pool_space.catalog_room();
    if (space.takes_coded())
      capacity.at(space.record.slot) += std::max<uint64_t>(minus(space.capacity_bytes, overhead), 1);
  }
  const uint32_t highest = pool_space.highest_redundancy();
  if (std::ranges::count_if(capacity, [](uint64_t bytes) { return bytes != 0; }) <= highest)
    return {.enough_domains = false};

  // Data of each redundancy takes its share of the pool, and the shares must add up to at most 1.
  const Ledger& ledger = tables.ledger();
  const uint32_t usual = tables.inodes().get(kRootInode).policy.redundancy;
  const auto usable = [&](uint32_t redundancy) {
    return 0.99 *
           static_cast<double>(std::max<uint64_t>(usable_bytes(capacity, std::min(redundancy, highest)), 1));
  };
  const Demand& demand = tables.demand();
  BytesByRedundancy bytes = needed_by_redundancy(ledger);
  bytes.at(usual) +=
      pool_space.buffered_bytes() + (demand.is_counted() ? 0 : ledger.get(Account::kReservedBytes));
  // Whole files that must find new homes and groups do not pack perfectly.
  constexpr uint64_t kRegroupingShare = 12;
  const bool loses_a_home = std::ranges::any_of(members, [&](const MemberSpace& one) {
    return capacity.at(one.record.slot) == 0 &&
           one.parity_bytes + ledger.get(Account::kDiskColumnBytes, number(one.record.id)) != 0;
  });
  for (const auto& [key, live] : ledger.by_key(Account::kShapeLiveBytes)) {
    if (const Shape shape = Shape::of(key); loses_a_home && shape.kind == StripeKind::kColumn)
      bytes.at(shape.redundancy) += live / kRegroupingShare;
  }
  double share = 0;
  for (uint32_t redundancy = 0; redundancy < bytes.size(); ++redundancy) {
    const uint64_t reserved = demand.is_counted() ? demand.reserved_bytes().at(redundancy) : 0;
    share += static_cast<double>(bytes.at(redundancy) + reserved) / usable(redundancy);
  }
  return {.shortfall_bytes = share > 1 ? static_cast<uint64_t>((share - 1) * usable(usual)) + 1 : 0};
}

}  // namespace terrace
