#include "tiering/jobs/grouper.h"

#include <algorithm>

#include "tiering/catalog/slices.h"
#include "tiering/jobs/curfew.h"
#include "tiering/jobs/full_groups.h"
#include "tiering/store/parity_places.h"

namespace terrace {

Readiness Grouper::readiness() const {
  return pass_.urgency == Urgency::kRoutine ? Readiness::kRoutine : Readiness::kAsked;
}

bool Grouper::try_each(const std::vector<std::vector<GroupChange>>& options, Readiness readiness) {
  if (use_.stopping) fail(ECANCELED, "the pool is closing");
  try {
    for (const std::vector<GroupChange>& changes : options) {
      const uint64_t written = use_.regrouper.regroup(changes, readiness);
      if (written_since_vain_) *written_since_vain_ += written;
      if (written != 0) return true;
    }
  } catch (const Error& error) {
    // One group that cannot be read must not hold up the others.
    if (error.code() != EIO) throw;
    failure_ = error;
  }
  pass_.has_left_any = true;
  return false;
}

bool Grouper::shed_dead() {
  while (true) {
    const std::vector<StripeId> next = use_.catalog.transact(
        [&](Transaction& txn) { return txn.stripes().groups().with_dead_columns(pass_.with_dead, 1); });
    if (next.empty()) return false;
    // Deleting must free room while a disk is away too.
    if (try_each({{{pass_.with_dead = next.front()}}},
                 pass_.urgency == Urgency::kSpace ? Readiness::kRepair : readiness()))
      return true;
  }
}

bool Grouper::make_full_group() {
  if (!pass_.full_groups) pass_.full_groups = plan_full_groups(use_.catalog, use_.space);
  for (std::deque<GroupChange>& planned = *pass_.full_groups; !planned.empty();) {
    const GroupChange next = std::move(planned.front());
    planned.pop_front();
    if (try_each({{next}}, readiness())) return true;
  }
  return false;
}

void Grouper::make_full_groups(const std::atomic<bool>& stop) {
  for (const GroupChange& group : plan_full_groups(use_.catalog, use_.space)) {
    if (!stop) try_each({{group}}, Readiness::kAsked);
  }
}

bool Grouper::seat_lone() {
  // Among so many it looks for others that can join together with the first, for one writing of the parity.
  constexpr size_t kLookedAt = 48;
  const auto lone = [](StripeTable& table, StripeId after, size_t limit) {
    return table.groups().lone_columns(after, limit);
  };
  if (!seating_.has_use_for_groups()) return false;
  while (true) {
    const std::vector<StripePtr> next = stripes_by(use_.catalog, lone, pass_.lone, kLookedAt);
    if (next.empty()) return false;
    pass_.lone = next.front()->id;
    const auto options = seating_.options_for_lone(next, pass_.urgency == Urgency::kSpace);
    if (try_each(options, readiness())) return true;
    // There are too few disks for a group with so much parity.
    for (size_t i = 1; options.empty() && i < next.size() && next[i]->geometry.m >= next.front()->geometry.m;
         ++i)
      pass_.lone = next[i]->id;
  }
}

// Parity need be no larger than the fullest home. A search that has found nothing is repeated only once the
// groups have changed.
bool Grouper::is_closing_up_due() {
  // The excess that is tolerated, as parts of the fullest home. It shrinks with the room that is left.
  constexpr uint64_t kLargestShare = 8;
  constexpr uint64_t kLeastShare = 128;
  return use_.catalog.transact([&](Transaction& txn) {
    uint64_t parity = 0;
    for (uint32_t m = 1; m <= kMaxParityShards; ++m)
      parity += txn.ledger().get(Account::kGroupBytes, group_bytes_key(m));
    std::map<uint32_t, uint64_t> homes;
    uint64_t fullest = 0;
    uint64_t room = pass_.urgency == Urgency::kSpace ? 0 : UINT64_MAX;
    for (const MemberSpace& member : use_.space(txn).members()) {
      fullest = std::max(fullest, homes[member.record.slot] +=
                                  txn.ledger().get(Account::kDiskColumnBytes, number(member.record.id)));
      if (member.takes_coded() && 2 * member.parity_bytes > member.used_bytes)
        room = std::min(room, member.user_room());
    }
    const uint64_t tolerated = std::clamp(room / 4, fullest / kLeastShare, fullest / kLargestShare);
    return parity > fullest + tolerated && written_since_vain_.value_or(parity) >= tolerated / 2;
  });
}

bool Grouper::close_up() {
  // Past so many the groups are too full to be worth it.
  constexpr int kMostLookedAt = 1024;
  if (!is_closing_up_due()) return false;
  for (int looks = 0; looks < kMostLookedAt; ++looks) {
    const std::vector<StripeFill> next = use_.catalog.transact(
        [&](Transaction& txn) { return txn.stripes().sparse(StripeKind::kGroup, pass_.thinned, 1); });
    if (next.empty()) break;
    pass_.thinned = next.front();
    if (try_each(seating_.options_to_close_up(next.front().id), readiness())) return true;
  }
  if (!pass_.has_worked && pass_.urgency != Urgency::kRoutine) written_since_vain_ = 0;
  return false;
}

bool Grouper::clear_homes_of_parity() {
  for (const DiskId home :
       use_.catalog.transact([&](Transaction& txn) { return homes_with_parity(use_.space(txn)); })) {
    for (StripeId& cursor = pass_.on_homes[home];;) {
      const std::vector<StripePtr> next = stripes_by(use_.catalog, stripes_on(home), cursor, 1);
      if (next.empty()) break;
      cursor = next.front()->id;
      const bool can_return = use_.catalog.transact(
          [&](Transaction& txn) { return parity_can_leave(use_.space(txn), *next.front(), home); });
      if (can_return && try_each({{{cursor}}}, readiness())) return true;
    }
  }
  return false;
}

bool Grouper::advance() {
  // While an import goes on, columns that make no full group yet are likely to soon.
  const bool more_come = use_.members.environment().clock.steady() < use_.activity.cold_writes_until.load();
  const bool can_wait = more_come && pass_.urgency == Urgency::kRoutine;
  const bool worked = shed_dead() || (more_come && make_full_group()) ||
                      (!can_wait && (seat_lone() || close_up())) ||
                      (pass_.urgency == Urgency::kSpace && clear_homes_of_parity());
  pass_.has_worked = pass_.has_worked || worked;
  return worked;
}

bool Grouper::step(Urgency urgency) {
  // While the pool is in use it takes one part in so many of the time.
  constexpr int kShareOfTime = 4;
  const Clock& clock = use_.members.environment().clock;
  const Duration start = clock.steady();
  if (urgency == Urgency::kRoutine && start < resume_at_) return false;
  const bool has_nothing_to_do = use_.catalog.transact([&](Transaction& txn) {
    return txn.ledger().by_key(Account::kDiskParityBytes).empty() ||
           Curfew(txn, use_.space(txn), urgency).stops_all();
  });
  const State state{use_.catalog.transact([](Transaction& txn) { return txn.ledger().version(); }),
                    use_.members.roster()->epoch};
  // Each refused write would search again.
  if (has_nothing_to_do || (urgency == Urgency::kSpace && state == found_no_room_at_ && start < resume_at_))
    return false;
  const bool goes_on = pass_.has_worked;
  pass_.urgency = urgency;
  bool worked = goes_on && advance();
  if (!worked) {
    pass_ = {.urgency = urgency};
    failure_.reset();
    worked = advance();
  }
  if (worked) {
    resume_at_ = use_.members.are_unused() ? start : start + kShareOfTime * (clock.steady() - start);
    return true;
  }
  const Duration took = clock.steady() - start;
  resume_at_ = start + std::max<Duration>(std::chrono::seconds(pass_.has_left_any ? 10 : 1), 100 * took);
  if (urgency == Urgency::kSpace) found_no_room_at_ = state;
  if (failure_) throw Error(*failure_);
  return false;
}

}  // namespace terrace
