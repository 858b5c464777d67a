#include "tiering/catalog/replica_choice.h"

#include <algorithm>
#include <set>
#include <tuple>

namespace terrace {

std::vector<MemberPtr> choose_replicas(const Members& members, const std::vector<MemberPtr>& current,
                                       uint64_t bytes, const std::vector<MemberPtr>& unfit) {
  struct Candidate {
    MemberPtr member;
    uint32_t slot = 0;
    std::tuple<bool, bool, bool, bool, bool, uint64_t> merit;
  };
  const std::shared_ptr<const Roster> roster = members.roster();
  std::vector<Candidate> candidates;
  for (const MemberRecord& record : roster->members) {
    const MemberPtr member = members.find(record.id);
    if (!member || !member->writable() || std::ranges::count(unfit, member) != 0) continue;
    const MemberView view = member->view();
    const bool holds = std::ranges::count(current, member) != 0;
    if (!holds && (member->stalled() || view.space.available_bytes < bytes)) continue;
    const uint64_t size = record.size_limit != 0 ? record.size_limit : view.space.total_bytes;
    candidates.push_back({member,
                          record.slot,
                          {!record.draining, record.disk_class == DiskClass::kHot, !view.identity.rotational,
                           record.disk_class != DiskClass::kCold, holds, size}});
  }
  std::ranges::stable_sort(candidates, std::greater(), &Candidate::merit);
  std::set<uint32_t> slots;
  std::vector<MemberPtr> chosen;
  for (const Candidate& candidate : candidates) {
    if (chosen.size() <= roster->redundancy && slots.insert(candidate.slot).second)
      chosen.push_back(candidate.member);
  }
  return chosen;
}

}  // namespace terrace
