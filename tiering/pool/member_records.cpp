#include "tiering/pool/member_records.h"

#include <array>

namespace terrace {
namespace {

constexpr std::array kErrorCounters = {std::pair(Account::kReadErrors, &MemberCounters::read_errors),
                                       std::pair(Account::kWriteErrors, &MemberCounters::write_errors),
                                       std::pair(Account::kChecksumErrors, &MemberCounters::checksum_errors)};

}  // namespace

void load_member_records(const Members& members, const Ledger& ledger) {
  for (const MemberPtr& member : members.all()) {
    for (const auto& [account, counter] : kErrorCounters) {
      member->counters().*counter += ledger.get(account, number(member->id()));
    }
  }
}

void save_member_records(const Members& members, Space& pool_space, Ledger& ledger) {
  // So many may be placed between a disk's going and this call.
  constexpr uint64_t kStripesBeforeNotice = 64;

  const auto now = static_cast<uint64_t>(std::max<int64_t>(Timestamp::of(members.steady_wall()).seconds, 1));
  for (const MemberSpace& space : std::vector(pool_space.members())) {
    const uint64_t disk = number(space.record.id);
    for (const auto& [account, counter] : kErrorCounters)
      ledger.set(account, disk, space.member->counters().*counter);
    // A time that lies ahead was noted before the clock was set back.
    const uint64_t since = ledger.get(Account::kAwaySince, disk);
    const bool awaited = !space.member->writable() && !space.member->offline();
    ledger.set(Account::kAwaySince, disk, !awaited ? 0 : since == 0 ? now : std::min(since, now));
    if (!space.member->writable() && ledger.get(Account::kNarrowSince) == 0)
      ledger.set(Account::kNarrowSince, 0, minus(ledger.get(Account::kLastStripe), kStripesBeforeNotice) + 1);
    // Some filesystems' sizes drift, which must not keep the disks awake.
    const uint64_t known = ledger.get(Account::kLastCapacity, disk);
    if (minus(known, space.nominal_bytes) + minus(space.nominal_bytes, known) > known / 20) {
      ledger.set(Account::kLastCapacity, disk, space.nominal_bytes);
    }
  }
}

void tell_spindles(const Members& members, Space& pool_space) {
  const Settings& settings = pool_space.settings();
  const bool is_work_time = settings.work_hours().include(members.environment().clock.wall());
  for (const MemberSpace& space : pool_space.members())
    space.member->spindle().configure(
        space.record.disk_class == DiskClass::kHot ? std::nullopt : settings.sleep_after(), is_work_time);
}

}  // namespace terrace
