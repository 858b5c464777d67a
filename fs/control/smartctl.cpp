#include "fs/control/smartctl.h"

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <vector>

#include "fs/control/json.h"
#include "fs/control/program.h"
#include "tiering/base/error.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"

namespace terrace {
namespace {

// Without a type, smartctl finds it out by commands that wake the disk.
std::string device_type(const std::string& device) {
  if (device.starts_with("nvme")) return "nvme";
  std::string vendor;
  std::ifstream("/sys/block/" + device + "/device/vendor") >> vendor;
  return vendor == "ATA" ? "sat" : "auto";
}

void add_ata_counts(const Json& attributes, SectorCounts& sectors) {
  for (const Json& attribute : attributes.is_array() ? attributes : Json::array()) {
    // Some makers keep other things in the upper bytes.
    const uint64_t count = number_in(part_of(attribute, "raw"), "value").value_or(0) & UINT32_MAX;
    const uint64_t id = number_in(attribute, "id").value_or(0);
    if (id == 5) sectors.reallocated = count;
    if (id == 197) sectors.pending = count;
    if (id == 187 || id == 198) sectors.uncorrectable += count;
  }
}

}  // namespace

std::optional<Drive> parse_smart_report(std::string_view text) {
  constexpr size_t kLongestName = 80;
  constexpr uint64_t kHottest = 150;
  const Json report = parse_untrusted(text);
  const auto name = [&](const char* key) { return printable(text_in(report, key).substr(0, kLongestName)); };
  Drive drive{.model = name("model_name"), .serial = name("serial_number")};
  if (drive.model.empty()) drive.model = name("scsi_model_name");
  if (drive.serial.empty()) return std::nullopt;
  drive.passed = part_of(part_of(report, "smart_status"), "passed") != false;
  const Json& nvme = part_of(report, "nvme_smart_health_information_log");
  drive.critical_warning = number_in(nvme, "critical_warning").value_or(0);
  drive.sectors.uncorrectable = number_in(nvme, "media_errors").value_or(0);
  drive.sectors.reallocated = number_in(report, "scsi_grown_defect_list").value_or(0);
  add_ata_counts(part_of(part_of(report, "ata_smart_attributes"), "table"), drive.sectors);
  drive.temperature = number_in(part_of(report, "temperature"), "current");
  if (drive.temperature > kHottest) drive.temperature.reset();
  // A disk that tells only its name must not pass for one whose counts have fallen to 0.
  return part_of(report, "smart_status").is_object() ? std::optional(drive) : std::nullopt;
}

std::optional<Drive> read_drive(const std::string& device, const std::atomic<bool>& hurry) {
  std::error_code absent;
  if (device.find('/') != std::string::npos || !std::filesystem::exists("/dev/" + device, absent))
    return std::nullopt;
  // mount(8) leaves its helpers no PATH.
  for (const char* program : {"smartctl", "/usr/sbin/smartctl"}) {
    try {
      // Its exit status has a bit set for just the disks that matter most.
      const ProgramResult result = run_program(
          {program, "-j", "-i", "-H", "-A", "-n", "standby,3", "-d", device_type(device), "/dev/" + device},
          {}, std::chrono::seconds(30), &hurry, kMiB);
      std::optional<Drive> drive = parse_smart_report(result.output);
      if (drive) drive->device = device;
      return drive;
    } catch (const Error&) {
      continue;  // it is not there
    }
  }
  return std::nullopt;
}

}  // namespace terrace
