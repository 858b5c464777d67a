#include "tiering/pool/member_records.h"

#include <array>

namespace terrace {
namespace {

constexpr std::array kErrorCounters = {std::pair(Account::kReadErrors, &MemberCounters::read_errors),
                                       std::pair(Account::kWriteErrors, &MemberCounters::write_errors),
                                       std::pair(Account::kChecksumErrors, &MemberCounters::checksum_errors)};

}  // namespace

void load_member_records(Store& store) {
  for (const MemberPtr& member : store.members.all()) {
    for (const auto& [account, counter] : kErrorCounters) {
      member->counters().*counter += store.catalog.ledger().get(account, number(member->id()));
    }
  }
}

void save_member_records(Store& store) {
  Ledger& ledger = store.catalog.ledger();
  for (const MemberSpace& space : std::vector(store.space.members())) {
    const uint64_t disk = number(space.record.id);
    for (const auto& [account, counter] : kErrorCounters)
      ledger.set(account, disk, space.member->counters().*counter);
    if (space.member->writable()) {
      ledger.set(Account::kAwaySince, disk, 0);
    } else if (ledger.get(Account::kAwaySince, disk) == 0) {
      ledger.set(Account::kAwaySince, disk,
                 std::max<int64_t>(Timestamp::of(store.clock().wall()).seconds, 1));
    }
    // Some filesystems' sizes drift, which must not keep the disks awake.
    const uint64_t known = ledger.get(Account::kLastCapacity, disk);
    if (minus(known, space.nominal_bytes) + minus(space.nominal_bytes, known) > known / 20) {
      ledger.set(Account::kLastCapacity, disk, space.nominal_bytes);
    }
  }
}

}  // namespace terrace
