#include "fs/control/drive_book.h"

#include <algorithm>

#include "fs/control/state_file.h"
#include "tiering/base/text.h"

namespace terrace {
namespace {

// A count that has not grown for so long is old damage, which says little.
constexpr int64_t kGrowthCountsSeconds = int64_t{30} * 86400;

bool has_grown(const SectorCounts& old, const SectorCounts& now) {
  return now.reallocated > old.reallocated || now.pending > old.pending ||
         now.uncorrectable > old.uncorrectable;
}

std::string warning_for(const Drive& drive, int64_t now) {
  if (drive.critical_warning != 0)
    return fmt::format("it gives the critical warning {:#04x}", drive.critical_warning);
  if (!drive.passed) return "it has failed its own health assessment";
  if (drive.grew_at == 0 || now - drive.grew_at > kGrowthCountsSeconds) return "";
  return fmt::format("its bad sectors are growing: {} reallocated, {} pending, {} uncorrectable",
                     drive.sectors.reallocated, drive.sectors.pending, drive.sectors.uncorrectable);
}

Drive drive_from(const Json& stored) {
  const auto number = [&](const char* key) { return number_in(stored, key).value_or(0); };
  const auto text = [&](const char* key) { return printable(text_in(stored, key)); };
  return {text("device"),
          text("model"),
          text("serial"),
          part_of(stored, "passed") != false,
          number("critical_warning"),
          {number("reallocated_sectors"), number("pending_sectors"), number("uncorrectable_sectors")},
          static_cast<int64_t>(number("grew_at") & INT64_MAX)};
}

}  // namespace

Json report(const Drive& drive) {
  const auto unless_0 = [](int64_t time) { return time == 0 ? Json() : Json(time); };
  return {{"device", drive.device},
          {"model", drive.model},
          {"serial", drive.serial},
          {"passed", drive.passed},
          {"critical_warning", drive.critical_warning},
          {"reallocated_sectors", drive.sectors.reallocated},
          {"pending_sectors", drive.sectors.pending},
          {"uncorrectable_sectors", drive.sectors.uncorrectable},
          {"grew_at", unless_0(drive.grew_at)},
          {"read_at", unless_0(drive.read_at)},
          {"temperature_celsius", drive.temperature ? Json(*drive.temperature) : Json()},
          {"warning", drive.warning.empty() ? Json() : Json(drive.warning)}};
}

DriveBook::DriveBook(const Clock& clock, std::string file) : clock_(clock), file_(std::move(file)) {
  for (const Json& stored : load_state(file_)) {
    if (const std::optional<uint64_t> member = number_in(stored, "disk"))
      drives_[DiskId{*member}].push_back(drive_from(stored));
  }
}

// Without what changes every hour, so that the file is seldom written.
Json DriveBook::stored_form() const {
  Json all = Json::array();
  for (const auto& [member, drives] : drives_) {
    for (const Drive& drive : drives) {
      Json stored = report(drive);
      for (const char* key : {"read_at", "temperature_celsius", "warning"}) stored.erase(key);
      stored["disk"] = number(member);
      all.push_back(stored);
    }
  }
  return all;
}

void DriveBook::note(DiskId member, std::vector<Drive> drives, bool are_all) {
  const int64_t now = Timestamp::of(clock_.wall()).seconds;
  MutexLock lock(mutex_);
  const Json before = stored_form();
  for (Drive& drive : drives) drive.read_at = now;
  for (const Drive& old : drives_[member]) {
    const auto same = std::ranges::find(drives, old.serial, &Drive::serial);
    if (same != drives.end()) {
      same->grew_at = has_grown(old.sectors, same->sectors) ? now : std::min(old.grew_at, now);
    } else if (!are_all) {
      drives.push_back(old);
    }
  }
  drives_[member] = std::move(drives);
  const Json after = stored_form();
  lock.unlock();
  if (after != before) save_state(file_, after);
}

void DriveBook::describe(Health& health, const std::string& mount_point) const {
  const int64_t now = Timestamp::of(clock_.wall()).seconds;
  const MutexLock lock(mutex_);
  for (DiskHealth& disk : health.disks) {
    if (const auto known = drives_.find(disk.record.id); known != drives_.end()) disk.drives = known->second;
    for (Drive& drive : disk.drives) {
      drive.warning = warning_for(drive, now);
      // One that is away or leaving has a finding or a job already.
      if (drive.warning.empty() || disk.state != "online") continue;
      health.findings.push_back(
          {fmt::format("Disk {} ({}, serial {}) may fail soon: {}.", number(disk.record.id), drive.model,
                       drive.serial, drive.warning),
           "Replace it while it can still be read.",
           fmt::format("terrace disk replace {} {} NEW-DISK", shell_word(mount_point),
                       number(disk.record.id))});
    }
    std::stable_partition(disk.drives.begin(), disk.drives.end(),
                          [](const Drive& drive) { return !drive.warning.empty(); });
  }
}

}  // namespace terrace
