#include "fs/control/drive_watch.h"

#include "fs/control/smartctl.h"
#include "tiering/base/text.h"

namespace terrace {

bool parse_smart_setting(std::string_view text) {
  if (text != "on" && text != "off" && text != "default")
    fail(EINVAL, "smart is on or off, and not {}", quote(text));
  return text != "off";
}

bool get_smart_setting(Catalog& catalog) {
  return catalog.transact([](Transaction& txn) { return txn.ledger().get(Account::kSmartIsOff) == 0; });
}

void set_smart_setting(Pool& pool, bool is_on) {
  pool.catalog().transact([&](Transaction& txn) {
    pool.catalog().require_writable();
    txn.ledger().set(Account::kSmartIsOff, 0, is_on ? 0 : 1);
  });
  pool.committer().commit();
}

DriveWatch::DriveWatch(Pool& pool, DriveBook& book)
    : pool_(pool),
      book_(book),
      worker_("smart", std::chrono::milliseconds(500), [this] { return look(), false; }) {}

void DriveWatch::look() {
  if (!get_smart_setting(pool_.catalog())) return due_at_.clear();
  const Clock& clock = pool_.members().environment().clock;
  std::map<std::string, std::optional<Drive>> answers;  // members may share a drive
  for (const MemberPtr& member : pool_.members().all()) {
    Duration& due_at = due_at_[member->id()];
    if (ending_ || clock.steady() < due_at || !member->readable() || member->stalled() ||
        member->spindle().may_be_asleep())
      continue;
    due_at = clock.steady() + std::chrono::hours(1);
    const std::set<std::string> devices = member->backing().devices;
    std::vector<Drive> drives;
    for (const std::string& device : devices) {
      if (!answers.contains(device) && !ending_) answers[device] = read_drive(device, ending_);
      if (answers[device]) drives.push_back(*answers[device]);
    }
    book_.note(member->id(), drives, drives.size() == devices.size());
  }
}

}  // namespace terrace
