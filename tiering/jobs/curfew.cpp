#include "tiering/jobs/curfew.h"

#include <algorithm>

#include "tiering/store/homes.h"
#include "tiering/store/parity_places.h"

namespace terrace {

Curfew::Curfew(Transaction& txn, Space& space, Urgency urgency) : txn_(txn), space_(space) {
  for (const MemberSpace& member : space.members()) {
    if (urgency == Urgency::kRoutine && member.member->readable() &&
        !member.member->spindle().is_open_to_chores())
      closed_.insert(member.record.id);
  }
}

template <typename Test>
bool Curfew::closes_any(Test test) const {
  return std::ranges::any_of(space_.members(), [&](const MemberSpace& member) {
    return closed_.contains(member.record.id) && test(member);
  });
}

bool Curfew::stops_all() const {
  const auto is_open_for_coding = [&](const MemberSpace& member) {
    return member.takes_coded() && !closed_.contains(member.record.id);
  };
  return is_in_force() && (closes_any([](const MemberSpace& member) { return member.record.replica; }) ||
                           std::ranges::none_of(space_.members(), is_open_for_coding));
}

bool Curfew::lets_read(const Stripe& stripe) const {
  const size_t needed = stripe.kind == StripeKind::kColumn ? 1 : stripe.shards.size();
  return std::ranges::none_of(std::span(stripe.shards).first(needed),
                              [&](const Shard& shard) { return closed_.contains(shard.disk); });
}

// A file that has no home yet may get any.
bool Curfew::lets_code(const Inode& file) const {
  if (!is_in_force()) return true;
  const DiskId home =
      file.policy.layout == FileLayout::kWhole ? Homes(txn_.tables(), space_).home_of(file) : DiskId{};
  const std::vector<uint32_t> for_parity = parity_domains(space_, file.policy.redundancy);
  return !closes_any([&](const MemberSpace& member) {
    return member.takes_coded() && (home == DiskId{} || member.record.id == home ||
                                    std::ranges::count(for_parity, member.record.slot) != 0);
  });
}

bool Curfew::lets_mirror() const {
  const auto is_for_hot = [](const MemberSpace& member) {
    return member.takes_data() && !member.takes_coded();
  };
  return !is_in_force() || (std::ranges::any_of(space_.members(), is_for_hot) && !closes_any(is_for_hot));
}

}  // namespace terrace
