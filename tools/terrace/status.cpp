#include <algorithm>
#include <array>
#include <ctime>
#include <map>
#include <set>

#include "fs/control/client.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"
#include "tools/terrace/command.h"
#include "tools/terrace/progress.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

std::string painted_state(const std::string& state) {
  if (state == "healthy" || state == "online") return paint(state, Colour::kGreen);
  const bool grave = state == "damaged" || state == "missing" || state == "failed";
  return paint(state, grave ? Colour::kRed : Colour::kYellow);
}

bool has_shared_domains(const Json& status) {
  std::set<std::string> domains;
  for (const Json& disk : status.at("disks")) domains.insert(text_at(disk, "domain"));
  return domains.size() < status.at("disks").size();
}

std::string state_field(const Json& status) {
  const uint64_t spare = number_at(status, "failures_tolerated");
  const bool healthy = status.at("state") == "healthy";
  std::string text =
      painted_state(text_at(status, "state")) + (status.at("writable") == true ? "" : ", read-only");
  if (spare != 0) {
    const std::string unit = has_shared_domains(status) ? "failure domain" : "disk";
    text += fmt::format("; survives the loss of any {}", count_of(spare, (healthy ? "" : "more ") + unit));
  } else if (status.at("state") != "damaged" && status.at("fresh") == true) {
    text += healthy ? "; the loss of any disk can lose data" : "; the loss of another disk can lose data";
  }
  return field("state", text);
}

std::string scrub_text(const Json& status) {
  if (status.at("scrubbed_at").is_null()) return "never";
  const auto then = status.at("scrubbed_at").get<time_t>();
  tm local{};
  std::array<char, 32> date{};
  std::strftime(date.data(), date.size(), "%F %R", localtime_r(&then, &local));
  return fmt::format("{}, {} ago", date.data(),
                     format_duration(std::chrono::seconds(std::max<time_t>(std::time(nullptr) - then, 1))));
}

std::string findings_text(const Json& status) {
  std::string text;
  for (const Json& finding : status.at("findings")) {
    text +=
        "\n" + field(finding.at("severity") == "notice" ? "notice" : "problem", text_at(finding, "problem"));
    const std::string advice = text_at(finding, "advice");
    const std::string command = text_at(finding, "command");
    if (!advice.empty()) text += field("action", advice);
    if (!command.empty()) text += field_label("run") + paint(command, Colour::kBold) + "\n";
  }
  return text;
}

std::string disks_table(const Json& status) {
  const Json& disks = status.at("disks");
  const bool classes =
      std::any_of(disks.begin(), disks.end(), [](const Json& disk) { return disk.at("class") != "any"; });
  const bool domains = has_shared_domains(status);
  std::vector<Row> rows = {{"ID", "STATE", "USED", "SIZE", "READ", "WRITE", "CKSUM", classes ? "CLASS" : "",
                            domains ? "DOMAIN" : "", "PATH"}};
  for (const Json& disk : disks) {
    const auto errors = [&](const char* key) {
      return number_at(disk, key) == 0 ? "0" : paint(disk.at(key).dump(), Colour::kRed);
    };
    rows.push_back({disk.at("id").dump(), painted_state(text_at(disk, "state")), size_at(disk, "used_bytes"),
                    size_at(disk, "capacity_bytes"), errors("read_errors"), errors("write_errors"),
                    errors("checksum_errors"), classes ? text_at(disk, "class") : "",
                    domains ? text_at(disk, "domain") : "", text_at(disk, "path")});
  }
  return table(rows, "rlrrrrrlll");
}

// Nothing unless a drive has answered.
std::string drives_table(const Json& status) {
  std::vector<Row> rows = {{"ID", "MODEL", "SERIAL", "TEMP", "SMART"}};
  for (const Json& disk : status.at("disks")) {
    for (const Json& drive : disk.value("drives", Json::array())) {
      const Json& temperature = drive.at("temperature_celsius");
      const bool is_here = disk.at("state") != "missing" && disk.at("state") != "failed";
      rows.push_back({disk.at("id").dump(), text_at(drive, "model"), text_at(drive, "serial"),
                      temperature.is_null() || !is_here ? "-" : temperature.dump() + " C",
                      !drive.at("warning").is_null() ? paint("warns", Colour::kRed)
                      : is_here                      ? "good"
                                                     : "-"});
    }
  }
  return rows.size() == 1 ? "" : table(rows, "rllrl") + "\n";
}

// By path. A released daemon names none.
std::map<std::string, std::vector<std::string>> ranges_in_words(const Json& status) {
  std::map<std::string, std::vector<std::string>> ranges;
  for (const Json& range : status.value("damaged_ranges", Json::array())) {
    ranges[range.at("path").get<std::string>()].push_back(
        fmt::format("{} bytes at {}", number_at(range, "length"), number_at(range, "offset")));
  }
  return ranges;
}

std::string damage_by_directory(const Json& files) {
  constexpr size_t kShown = 50;
  std::map<std::string, uint64_t> counts;
  for (const Json& file : files) {
    const auto path = file.get<std::string>();
    ++counts[path.find('/') == std::string::npos ? "." : path.substr(0, path.rfind('/'))];
  }
  std::string text =
      field("errors", fmt::format("{} files cannot be read whole, in these directories:", files.size()));
  size_t shown = 0;
  for (const auto& [directory, count] : counts) {
    if (shown++ < kShown)
      text += field_label("") + printable(directory) + "/: " + count_of(count, "file") + "\n";
  }
  if (counts.size() > kShown)
    text += field("", fmt::format("and {} more directories", counts.size() - kShown));
  return text + field("", "--verbose lists the files and their ranges.");
}

std::string damage_by_file(const Json& status, bool all) {
  std::string text = field("errors", "these files cannot be read whole:");
  constexpr size_t kRangesShown = 3;
  std::map<std::string, std::vector<std::string>> ranges = ranges_in_words(status);
  for (const Json& file : status.at("damaged_files")) {
    const auto path = file.get<std::string>();
    text += field_label("") + printable(path) + "\n";
    std::vector<std::string>& own = ranges[path];
    if (!all && own.size() > kRangesShown + 1) {
      own[kRangesShown] = fmt::format("and {} more ranges, which --verbose lists", own.size() - kRangesShown);
      own.resize(kRangesShown + 1);
    }
    for (const std::string& range : own) text += field_label("") + "  " + range + "\n";
  }
  return text;
}

std::string damage_text(const Json& status, bool all) {
  constexpr size_t kMostFilesShown = 10;
  const Json& files = status.at("damaged_files");
  if (files.empty()) return field("errors", "no known data errors");
  std::string text =
      all || files.size() <= kMostFilesShown ? damage_by_file(status, all) : damage_by_directory(files);
  if (status.at("damaged_files_complete") == false)
    text += field("", "The search goes on each time that you ask.");
  return text;
}

std::string replicas_text(const Json& status) {
  std::vector<std::string> ids;
  for (const Json& disk : status.at("disks")) {
    if (disk.at("catalog_replica") == true) ids.push_back(disk.at("id").dump());
  }
  return ids.size() == 1 ? "on disk " + ids.front() : "on disks " + join(ids, ", ");
}

std::string status_text(const Json& status, bool verbose) {
  const uint64_t total = number_at(status, "total_bytes");
  const uint64_t used = minus(total, number_at(status, "available_bytes"));
  std::string text =
      field("pool", text_at(status, "name") + " on " + text_at(status, "mount_point")) + state_field(status);
  if (total != 0 && status.at("writable") == true) {
    text += field("space", fmt::format("{} used, {} free, at redundancy {}", format_size(used),
                                       size_at(status, "available_bytes"), number_at(status, "redundancy")));
  }
  if (const uint64_t count = status.value("snapshots", uint64_t{0}); count != 0)
    text += field("held", fmt::format("{} of that only by {}, and about {} for the catalog",
                                      size_at(status, "snapshot_bytes"), count_of(count, "snapshot"),
                                      size_at(status, "snapshot_catalog_bytes")));
  text += field("scrub", scrub_text(status));
  if (verbose) text += field("catalog", replicas_text(status));
  for (const Json& job : status.at("jobs")) {
    const std::string held = status.value("jobs_paused", false) ? "paused" : text_at(job, "message");
    text += field("job", fmt::format("{} (id {}): {}{}", text_at(job, "kind"), number_at(job, "id"),
                                     job_progress(job), held.empty() ? "" : "; held up: " + held));
  }
  if (const uint64_t queued = number_at(status, "policy_queue"); queued != 0)
    text += field("job", fmt::format("applying a policy: {} to go", count_of(queued, "name")));
  return text + findings_text(status) + "\n" + disks_table(status) + "\n" + drives_table(status) +
         damage_text(status, verbose);
}

int run_status(const Arguments& arguments) {
  const Json status = ControlClient(arguments.text("MOUNT")).call({"status"});
  arguments.has("--json") ? print_json(status) : print(status_text(status, arguments.has("--verbose")));
  if (status.at("state") == "healthy") return kExitSuccess;
  return status.at("state") == "degraded" ? kExitDegraded : kExitDamaged;
}

}  // namespace

Commands status_commands() {
  return {{"status",
           "Show the pool's health, and what to do next",
           "READ, WRITE and CKSUM count each disk's errors. Exits with 0 if the pool is healthy, 3 if it is "
           "degraded, and 4 if data is damaged.",
           {mount_operand(),
            {"-v,--verbose", "Name the disks that hold the catalog, and list all damaged files and ranges"},
            json_flag()},
           {"terrace status /mnt/pool"},
           run_status}};
}

}  // namespace terrace::cli
