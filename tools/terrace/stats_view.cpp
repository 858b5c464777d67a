#include "tools/terrace/stats_view.h"

#include <functional>

#include "tiering/base/units.h"
#include "tools/terrace/progress.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

std::string times_text(uint64_t part, uint64_t whole) {
  return whole == 0 ? "-" : fmt::format("{:.2f}x", static_cast<double>(part) / static_cast<double>(whole));
}

std::string hits_text(uint64_t hot, uint64_t cold) {
  return hot + cold == 0 ? "none"
                         : fmt::format("{} of {} from the hot tier", percent(hot, hot + cold), hot + cold);
}

std::string tiers_text(const Json& stats) {
  uint64_t objects = 0;
  uint64_t bytes = 0;
  uint64_t raw = 0;
  for (const Json& tier : stats.at("tiers")) {
    objects += number_at(tier, "objects");
    bytes += number_at(tier, "bytes");
    raw += number_at(tier, "raw_bytes");
  }
  std::vector<Row> rows = {{"TIER", "OBJECTS", "DATA", "ON DISKS", "COST", "SHARE OF DATA"}};
  for (const auto& entry : stats.at("tiers").items()) {
    const Json& tier = entry.value();
    rows.push_back({entry.key(), tier.at("objects").dump(), size_at(tier, "bytes"),
                    size_at(tier, "raw_bytes"),
                    times_text(number_at(tier, "raw_bytes"), number_at(tier, "bytes")),
                    bar(number_at(tier, "bytes"), bytes, 24)});
  }
  rows.push_back(
      {"total", std::to_string(objects), format_size(bytes), format_size(raw), times_text(raw, bytes)});
  const uint64_t used = number_at(stats, "hot_used_bytes");
  const uint64_t size = number_at(stats, "hot_size_bytes");
  return table(rows, "lrrrrl") + "\n" +
         field("hot", fmt::format("{} {} of {} ({})", bar(used, size, 24), format_size(used),
                                  format_size(size), percent(used, size)));
}

// `traffic` gives the text for "read_bytes" or "written_bytes" of a disk.
std::string loads_text(const Json& stats, const Json& status,
                       const std::function<std::string(const Json&, const char*)>& traffic) {
  std::vector<Row> rows = {{"ID", "USED", "FULL", "", "READ", "WRITTEN", "PATH"}};
  for (const Json& disk : stats.at("disks")) {
    const uint64_t used = number_at(disk, "used_bytes");
    const uint64_t size = number_at(disk, "capacity_bytes");
    std::string gauge = bar(used, size, 10);
    for (const Json& health : status.at("disks")) {
      if (health.at("id") == disk.at("id") && health.at("state") != "online")
        gauge = paint(text_at(health, "state"), Colour::kYellow);
    }
    rows.push_back({disk.at("id").dump(), format_size(used), percent(used, size), gauge,
                    traffic(disk, "read_bytes"), traffic(disk, "written_bytes"), text_at(disk, "path")});
  }
  return "\n" + table(rows, "rrrlrrl");
}

std::string waking_text(const Json& waking) {
  if (waking.is_null()) return "-";
  if (!waking.at("job").is_null()) return text_at(waking, "job");
  const std::string program = waking.at("program").is_null() ? "a program" : text_at(waking, "program");
  return waking.at("path").is_null() ? program : program + ", for " + text_at(waking, "path");
}

// Nothing until a disk has been left alone for long enough to sleep.
std::string sleep_text(const Json& stats) {
  const auto has_slept = [](const Json& disk) {
    return disk.value("may_be_asleep", false) || disk.value("wakings", 0) != 0;
  };
  if (std::none_of(stats.at("disks").begin(), stats.at("disks").end(), has_slept)) return "";
  std::vector<Row> rows = {{"ID", "IDLE FOR", "WOKEN", "LAST BY"}};
  for (const Json& disk : stats.at("disks")) {
    rows.push_back({disk.at("id").dump(),
                    format_duration(std::chrono::seconds(number_at(disk, "idle_seconds"))),
                    disk.at("wakings").dump(), waking_text(disk.at("woken_by"))});
  }
  return "\n" + table(rows, "rrrl");
}

std::string moves_field(const Json& counters) {
  return field("moves",
               fmt::format("{}, {}, {}; {} moved", count_of(number_at(counters, "destages"), "destage"),
                           count_of(number_at(counters, "demotes"), "demote"),
                           count_of(number_at(counters, "promotions"), "promotion"),
                           size_at(counters, "moved_bytes")));
}

}  // namespace

std::string stats_text(const Json& stats, const Json& status) {
  const Json& counters = stats.at("counters");
  const uint64_t written = number_at(counters, "user_written_bytes");
  const uint64_t stored = number_at(counters, "member_written_bytes");
  std::string text = tiers_text(stats);
  text += field("other", fmt::format("{} buffered, {} to be given back, a catalog of {}",
                                     size_at(stats, "buffered_bytes"), size_at(stats, "dead_bytes"),
                                     size_at(stats, "catalog_bytes")));
  if (const uint64_t count = stats.value("snapshots", uint64_t{0}); count != 0)
    text += field("held", fmt::format("{} of the data only by {}, and about {} for the catalog",
                                      size_at(stats, "snapshot_bytes"), count_of(count, "snapshot"),
                                      size_at(stats, "snapshot_catalog_bytes")));
  if (stats.value("whole_bytes", uint64_t{0}) != 0)
    text += field("whole", size_at(stats, "whole_bytes") + " of the coded data");
  if (stats.value("saved_by_clones_bytes", uint64_t{0}) +
          stats.value("saved_by_compression_bytes", uint64_t{0}) !=
      0)
    text +=
        field("saved", fmt::format("{} by clones, {} by compression", size_at(stats, "saved_by_clones_bytes"),
                                   size_at(stats, "saved_by_compression_bytes")));
  text += "\n" + paint("Since the mount", Colour::kBold) + "\n";
  text += field("reads", hits_text(number_at(counters, "hot_reads"), number_at(counters, "cold_reads")));
  text += field("writes", written == 0 ? "none"
                                       : fmt::format("{} by users, {} to the disks ({}), {} compacted",
                                                     format_size(written), format_size(stored),
                                                     times_text(stored, written),
                                                     size_at(counters, "compacted_bytes")));
  return text + moves_field(counters) + loads_text(stats, status, size_at) + sleep_text(stats);
}

std::string live_stats_text(const Json& stats, const Json& before, double seconds, const Json& status) {
  const auto per_second = [&](uint64_t bytes) {
    return format_size(static_cast<uint64_t>(static_cast<double>(bytes) / seconds)) + "/s";
  };
  const auto rise = [&](const char* key) {
    return minus(number_at(stats.at("counters"), key), number_at(before.at("counters"), key));
  };
  std::string text =
      fmt::format("{} on {}: {}, {}\n\n", paint(text_at(status, "name"), Colour::kBold),
                  text_at(status, "mount_point"), text_at(status, "state"),
                  status.at("writable") == true ? size_at(status, "available_bytes") + " free" : "read-only");
  text += tiers_text(stats) + field("reads", hits_text(rise("hot_reads"), rise("cold_reads")));
  text +=
      field("writes", fmt::format("{} by users, {} in the background", per_second(rise("user_written_bytes")),
                                  per_second(rise("moved_bytes"))));
  text += moves_field(stats.at("counters"));
  for (const Json& job : status.at("jobs")) {
    text += field(
        "job", fmt::format("{} {} {}", bar(number_at(job, "done_bytes"), number_at(job, "total_bytes"), 16),
                           text_at(job, "kind"), job_progress(job)));
  }
  return text + loads_text(stats, status, [&](const Json& disk, const char* key) {
           for (const Json& earlier : before.at("disks")) {
             if (earlier.at("id") == disk.at("id"))
               return per_second(minus(number_at(disk, key), number_at(earlier, key)));
           }
           return per_second(0);
         });
}

}  // namespace terrace::cli
