#include "tiering/catalog/salvage_dates.h"

#include "tiering/catalog/inodes.h"

namespace terrace {
namespace {

// Account::kSalvageDue is a time in seconds since 1970, or this while the copy lacks nothing.
constexpr uint64_t kNeverDue = INT64_MAX;
// Each copy wakes every disk, so they are written seldom.
constexpr uint64_t kSalvageLagSeconds = 6 * 3600;

uint64_t wall_seconds(const Clock& clock) {
  return static_cast<uint64_t>(Timestamp::of(clock.wall()).seconds);
}

}  // namespace

bool salvage_copy_is_due(const Ledger& ledger, DiskId disk, const Spindle& spindle, Renewal renewal,
                         const Clock& clock) {
  const uint64_t due = ledger.get(Account::kSalvageDue, number(disk));
  const uint64_t now = wall_seconds(clock);
  // A time that lies further ahead than the lag was noted before the clock was set back.
  const bool lies_ahead = due > now && due <= now + kSalvageLagSeconds;
  if (due == kNeverDue || renewal == Renewal::kAllBehind) return due != kNeverDue;
  const auto of_disk = [&](Account account) { return ledger.get(account, number(disk)); };
  const bool has_new_columns = of_disk(Account::kDiskColumnBytes) != of_disk(Account::kSalvagedColumns);
  if (lies_ahead) return has_new_columns && spindle.is_dozing();
  const bool has_only_whole = of_disk(Account::kDiskBytes) ==
                                  of_disk(Account::kDiskColumnBytes) + of_disk(Account::kDiskParityBytes) &&
                              !ledger.by_key(Account::kDiskColumnBytes).empty();
  return due != 0 && has_only_whole && !has_new_columns ? !spindle.may_be_asleep()
                                                        : spindle.is_open_to_chores();
}

void note_salvage_copy_written(Ledger& ledger, DiskId disk, bool lacks_nothing, const Clock& clock) {
  ledger.set(Account::kSalvageDue, number(disk),
             lacks_nothing ? kNeverDue : wall_seconds(clock) + kSalvageLagSeconds);
}

void note_salvage_copies_behind(Ledger& ledger, const Clock& clock) {
  for (const auto& [disk, due] : ledger.by_key(Account::kSalvageDue)) {
    if (due == kNeverDue) note_salvage_copy_written(ledger, DiskId{disk}, false, clock);
  }
}

void expire_salvage_copy(Ledger& ledger, DiskId disk) {
  ledger.set(Account::kSalvageDue, number(disk), 0);
  ledger.set(Account::kSalvageBase, number(disk), 0);
}

void expire_salvage_copies(Ledger& ledger) {
  for (const auto& entry : ledger.by_key(Account::kSalvageDue))
    expire_salvage_copy(ledger, DiskId{entry.first});
}

}  // namespace terrace
