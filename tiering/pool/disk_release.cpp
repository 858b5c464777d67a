#include "tiering/pool/disk_release.h"

#include <algorithm>
#include <thread>

#include "tiering/base/text.h"
#include "tiering/pool/damage_survey.h"

namespace terrace {
namespace {

constexpr Duration kReleasePoll = std::chrono::milliseconds(10);

MemberPtr member_or_fail(Pool& pool, DiskId disk) {
  MemberPtr member = pool.members().find(disk);
  if (!member) fail(ENOENT, "disk {} has left the pool", number(disk));
  return member;
}

// Returns the failure domains that could then not be read.
size_t require_pool_to_go_on(const Members& members, DiskId disk) {
  const std::shared_ptr<const Roster> roster = members.roster();
  std::set<uint32_t> unreadable;
  std::set<uint32_t> unwritable;
  bool other_replica = false;
  for (const MemberRecord& record : roster->members) {
    const MemberPtr member = record.id == disk ? nullptr : members.find(record.id);
    other_replica = other_replica || (record.replica && member && member->readable());
    if (record.vacated) continue;
    if (!member || !member->readable()) unreadable.insert(record.slot);
    if (!member || !member->writable()) unwritable.insert(record.slot);
  }
  if (members.may_write() && unwritable.size() > roster->redundancy) {
    fail(EBUSY,
         "without disk {}, more disks would be away than redundancy {} covers. Bring the others back "
         "first, or unmount the pool",
         number(disk), roster->redundancy);
  }
  if (!other_replica)
    fail(EBUSY, "disk {} has the only replica of the catalog that is here: unmount the pool instead",
         number(disk));
  return unreadable.size();
}

void require_dispensable(Pool& pool, DiskId disk) {
  constexpr size_t kStripesAtOnce = 256;
  const size_t domains_gone = require_pool_to_go_on(pool.members(), disk);
  // As a rule the ledger shows that all sound stripes can do without it.
  const bool only_damaged = pool.catalog().transact([&](Transaction& txn) {
    return domains_gone <= least_parity(txn.ledger()).value_or(kMaxMembers) &&
           txn.ledger().get(Account::kRegroupingJob) == 0;
  });
  const StripeQuery query = only_damaged ? &StripeTable::damaged : stripes_on(disk);
  for (StripeId cursor{};;) {
    const std::vector<StripePtr> stripes = stripes_by(pool.catalog(), query, cursor, kStripesAtOnce);
    if (stripes.empty()) return;
    for (const StripePtr& stripe : holders_of(pool.catalog(), ids_of(stripes))) {
      const auto own = std::ranges::find(stripe->shards, disk, &Shard::disk);
      if (stripe->primary_bytes == 0 || own == stripe->shards.end()) continue;
      if (spare_shards(pool.members(), *stripe) + (own->damaged ? 1 : 0) > 0) continue;
      fail(EBUSY,
           "some data could not be read without disk {}: it has no redundancy, or what it had is away or "
           "damaged. See 'terrace status', or unmount the pool instead",
           number(disk));
    }
    cursor = stripes.back()->id;
  }
}

// Nothing is placed on the disk between the last look and its going.
void detach_if_dispensable(Pool& pool, Member& member) {
  const std::vector<AtExit> turns = pool.turns().take_all();
  if (member.readable()) require_dispensable(pool, member.id());
  const AtExit excluded = pool.claims().exclude(member.id());
  // In a transaction, so that a stripe that is being placed this moment counts too.
  while (pool.catalog().transact([&](Transaction&) { return pool.open_stripes().holds_any_on(member.id()); }))
    std::this_thread::sleep_for(kReleasePoll);
  if (member.readable()) require_dispensable(pool, member.id());
  member.detach(MemberState::kOffline, "it was taken offline");
}

}  // namespace

void take_offline(Pool& pool, DiskId disk) {
  pool.watch_members();

  const MemberPtr member = member_or_fail(pool, disk);
  detach_if_dispensable(pool, *member);
  for (Duration waited{}; !member->has_let_go(); waited += kReleasePoll) {
    if (waited >= pool.members().environment().failed_after / 6)
      fail(ETIMEDOUT, "disk {} is offline, but a request to it hangs and keeps it busy", number(disk));
    std::this_thread::sleep_for(kReleasePoll);
  }
  pool.watch_members();
  if (pool.catalog().writable()) pool.committer().commit();
}

void bring_online(Pool& pool, DiskId disk) {
  Members& members = pool.members();
  const MemberPtr member = member_or_fail(pool, disk);
  const bool was_offline = member->offline();
  member->allow_return();
  // A look that began before this call may have been too early.
  for (int looks = 0; looks < 2 && !member->readable(); ++looks)
    members.probe(members.environment().failed_after / 6, false);
  if (!member->readable()) {
    const MemberView view = member->view();
    const std::optional<Error> error =
        ask_unknown_disk(members.environment(),
                         [&disks = members.environment().disks, path = view.path] { examine(disks, path); });
    if (was_offline) member->detach(MemberState::kOffline, "it was taken offline");
    fail(ENXIO, "disk {} cannot be used at {}: {}", number(disk), quote(view.path),
         error                                ? error->what()
         : view.state == MemberState::kFailed ? view.cause
                                              : "another member is there, or it is in use");
  }
  pool.watch_members();
  pool.keep_catalog();
  pool.wake_crews();
}

}  // namespace terrace
