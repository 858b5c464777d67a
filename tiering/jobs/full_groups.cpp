#include "tiering/jobs/full_groups.h"

#include <algorithm>
#include <map>
#include <set>

#include "tiering/catalog/slices.h"
#include "tiering/store/parity_places.h"

namespace terrace {
namespace {

// Each domain's columns, the longest last.
using ColumnsByDomain = std::map<uint32_t, std::vector<StripePtr>>;

uint32_t length_of(const StripePtr& column) { return column->geometry.shard_blocks; }

size_t homes_with_room(Space& space, uint32_t parity) {
  std::set<uint32_t> homes;
  for (const MemberSpace& member : space.members()) {
    if (member.takes_coded() && member.user_room() != 0) homes.insert(member.record.slot);
  }
  for (const uint32_t slot : parity_domains(space, parity)) homes.erase(slot);
  return std::min<size_t>(homes.size(), kMaxDataShards);
}

// The longest column takes the longest of each other domain, or else is passed over.
void match(ColumnsByDomain columns, size_t width, std::deque<GroupChange>& groups) {
  while (width > 1 && columns.size() >= width) {
    std::vector<std::vector<StripePtr>*> fronts;
    for (auto& entry : columns) fronts.push_back(&entry.second);
    std::ranges::stable_sort(fronts, std::greater(),
                             [](const auto* some) { return length_of(some->back()); });
    const bool are_alike = 4 * length_of(fronts[width - 1]->back()) >= 3 * length_of(fronts.front()->back());
    if (are_alike) groups.emplace_back();
    for (size_t i = 0; i < (are_alike ? width : 1); ++i) {
      if (are_alike) groups.back().joining.push_back(fronts[i]->back()->id);
      fronts[i]->pop_back();
    }
    std::erase_if(columns, [](const auto& entry) { return entry.second.empty(); });
  }
}

}  // namespace

std::deque<GroupChange> plan_full_groups(Catalog& catalog, const Guarded<Space>& space) {
  // Half a terabyte of long columns.
  constexpr size_t kMostLookedAt = 16384;
  const auto lone = [](StripeTable& table, StripeId after, size_t limit) {
    return table.groups().lone_columns(after, limit);
  };
  std::vector<StripePtr> columns = stripes_by(catalog, lone, {}, kMostLookedAt);
  std::ranges::stable_sort(columns, {}, length_of);
  const std::vector<MemberSpace> members =
      catalog.transact([&](Transaction& txn) { return space(txn).members(); });
  std::map<uint32_t, ColumnsByDomain> by_parity;
  for (const StripePtr& column : columns) {
    const auto home = std::ranges::find(members, column->shards.front().disk,
                                        [](const MemberSpace& one) { return one.record.id; });
    if (home != members.end() && column->live_bytes != 0)
      by_parity[column->geometry.m][home->record.slot].push_back(column);
  }
  std::deque<GroupChange> groups;
  for (auto& entry : by_parity)
    match(std::move(entry.second),
          catalog.transact([&](Transaction& txn) { return homes_with_room(space(txn), entry.first); }),
          groups);
  return groups;
}

}  // namespace terrace
