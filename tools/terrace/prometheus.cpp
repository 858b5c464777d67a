#include "tools/terrace/prometheus.h"

#include <fmt/format.h>

#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

std::string metric_label(const char* name, const std::string& printable_value) {
  std::string escaped;
  for (const char byte : printable_value)
    escaped.append(byte == '\\' || byte == '"' ? "\\" : "").push_back(byte);
  return fmt::format(",{}=\"{}\"", name, escaped);
}

std::string disk_labels(const Json& disk) {
  return metric_label("disk", disk.at("id").dump()) + metric_label("path", text_at(disk, "path"));
}

class Metrics {
 public:
  explicit Metrics(const Json& status)
      : common_(metric_label("pool", text_at(status, "name")).substr(1) +
                metric_label("mountpoint", text_at(status, "mount_point"))) {}

  void begin(const std::string& name, std::string_view help) {
    name_ = "terrace_" + name;
    text += fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name_, help,
                        name.ends_with("_total") ? "counter" : "gauge");
  }
  void sample(const Json& value, const std::string& labels = "") {
    text += fmt::format("{}{{{}{}}} {}\n", name_, common_, labels,
                        value.is_boolean() ? (value == true ? "1" : "0") : value.dump());
  }
  void single(const std::string& name, std::string_view help, const Json& value) {
    begin(name, help);
    sample(value);
  }
  void per_disk(const std::string& name, std::string_view help, const Json& disks, const char* key) {
    begin(name, help);
    for (const Json& disk : disks) sample(disk.value(key, Json(0)), disk_labels(disk));
  }

  std::string text;

 private:
  const std::string common_;
  std::string name_;
};

void add_health_metrics(Metrics& metrics, const Json& status) {
  metrics.begin("state", "1 for the state that the pool is in.");
  for (const char* state : {"healthy", "degraded", "damaged"})
    metrics.sample(status.at("state") == state, metric_label("state", state));
  metrics.single("writable", "Whether the pool takes changes.", status.at("writable"));
  metrics.single("failures_tolerated", "Further disks that may be lost.", status.at("failures_tolerated"));
  metrics.single("damaged_files", "Files that cannot be read whole.", status.at("damaged_files").size());
  metrics.single("size_bytes", "Users' data that the pool holds when full.", status.at("total_bytes"));
  metrics.single("available_bytes", "Users' data that can still be written.", status.at("available_bytes"));
  metrics.single("last_scrub_timestamp_seconds", "When a scrub last ended; 0 if none has.",
                 status.at("scrubbed_at").is_null() ? Json(0) : status.at("scrubbed_at"));
  uint64_t remaining = 0;
  for (const Json& job : status.at("jobs"))
    remaining += number_at(job, "total_bytes") - number_at(job, "done_bytes");
  metrics.single("jobs", "Jobs that are running.", status.at("jobs").size());
  metrics.single("jobs_remaining_bytes", "What the running jobs have left to do.", remaining);
  metrics.begin("disk_up", "Whether the disk can be read and written.");
  for (const Json& disk : status.at("disks"))
    metrics.sample(disk.at("state") == "online" || disk.at("state") == "draining", disk_labels(disk));
  metrics.begin("disk_errors_total", "The disk's errors since it joined.");
  for (const Json& disk : status.at("disks")) {
    for (const std::string kind : {"read", "write", "checksum"})
      metrics.sample(disk.at(kind + "_errors"), disk_labels(disk) + metric_label("kind", kind));
  }
}

void add_drive_metrics(Metrics& metrics, const Json& disks) {
  const auto for_each_drive = [&](const auto& sample) {
    for (const Json& disk : disks) {
      for (const Json& drive : disk.value("drives", Json::array()))
        sample(drive, disk_labels(disk) + metric_label("model", text_at(drive, "model")) +
                          metric_label("serial", text_at(drive, "serial")));
    }
  };
  metrics.begin("drive_warning", "Whether what the drive reports through SMART is a reason to replace it.");
  for_each_drive([&](const Json& drive, const std::string& labels) {
    metrics.sample(!drive.at("warning").is_null(), labels);
  });
  metrics.begin("drive_bad_sectors", "The drive's own counts.");
  for_each_drive([&](const Json& drive, const std::string& labels) {
    for (const std::string kind : {"reallocated", "pending", "uncorrectable"})
      metrics.sample(drive.at(kind + "_sectors"), labels + metric_label("kind", kind));
  });
  metrics.begin("drive_temperature_celsius", "As it was last read.");
  for_each_drive([&](const Json& drive, const std::string& labels) {
    if (!drive.at("temperature_celsius").is_null()) metrics.sample(drive.at("temperature_celsius"), labels);
  });
}

void add_quota_metrics(Metrics& metrics, const Json& quotas) {
  using Described = std::pair<const char*, const char*>;
  for (const auto& [key, help] : {Described{"size_bytes", "The directory's limit on the sizes of its files."},
                                  {"used_bytes", "The sizes of the directory's files."},
                                  {"files", "The directory's limit on the number of its files."},
                                  {"used_files", "The number of the directory's files."}}) {
    metrics.begin(fmt::format("quota_{}", key), help);
    for (const Json& quota : quotas) {
      if (!quota.at(key).is_null())
        metrics.sample(quota.at(key), metric_label("path", text_at(quota, "path")));
    }
  }
}

void add_usage_metrics(Metrics& metrics, const Json& stats) {
  metrics.single("hot_size_bytes", "The hot tier's size.", stats.at("hot_size_bytes"));
  metrics.single("hot_used_bytes", "The hot tier's space in use.", stats.at("hot_used_bytes"));
  metrics.single("dead_bytes", "Space on the members that is not yet given back.", stats.at("dead_bytes"));
  metrics.single("catalog_bytes", "The size of one copy of the catalog.", stats.at("catalog_bytes"));
  metrics.single("inodes", "Files, directories and links.", stats.at("inodes"));
  metrics.single("whole_bytes", "Coded data that lies in whole files.", stats.value("whole_bytes", Json(0)));
  metrics.single("saved_by_clones_bytes", "Users' data that clones need not store.",
                 stats.value("saved_by_clones_bytes", Json(0)));
  metrics.single("saved_by_compression_bytes", "Users' data that compression need not store.",
                 stats.value("saved_by_compression_bytes", Json(0)));
  metrics.single("snapshots", "Snapshots that are kept.", stats.value("snapshots", Json(0)));
  metrics.single("snapshot_bytes", "Users' data that only snapshots hold.",
                 stats.value("snapshot_bytes", Json(0)));
  using Described = std::pair<const char*, const char*>;
  for (const Described& part : {Described{"objects", "Objects in the tier."},
                                {"bytes", "Users' data in the tier."},
                                {"raw_bytes", "The tier's space on the members."}}) {
    metrics.begin(fmt::format("tier_{}", part.first), part.second);
    for (const auto& tier : stats.at("tiers").items())
      metrics.sample(tier.value().at(part.first), metric_label("tier", tier.key()));
  }
  for (const Described& counter : {Described{"destages", "Objects that were coded."},
                                   {"demotes", "Objects that lost their hot copy."},
                                   {"promotions", "Objects that got a hot copy."},
                                   {"hot_reads", "Reads from the hot tier."},
                                   {"cold_reads", "Reads from coded stripes."},
                                   {"moved_bytes", "Data moved by background work."},
                                   {"compacted_bytes", "Data moved by compaction."},
                                   {"user_written_bytes", "Data written by users."}}) {
    metrics.single(fmt::format("{}_total", counter.first), counter.second,
                   stats.at("counters").at(counter.first));
  }
  const Json& disks = stats.at("disks");
  metrics.per_disk("disk_capacity_bytes", "The disk's size.", disks, "capacity_bytes");
  metrics.per_disk("disk_used_bytes", "The pool's space on the disk.", disks, "used_bytes");
  metrics.per_disk("disk_read_bytes_total", "Bytes read from the disk.", disks, "read_bytes");
  metrics.per_disk("disk_written_bytes_total", "Bytes written to the disk.", disks, "written_bytes");
  metrics.per_disk("disk_queued_seconds", "The work that waits for the disk.", disks, "queued_seconds");
  metrics.per_disk("disk_idle_seconds", "How long the pool has left the disk alone.", disks, "idle_seconds");
  metrics.per_disk("disk_wakings_total", "Uses of the disk when it may have been asleep.", disks, "wakings");
}

}  // namespace

std::string prometheus_text(const Json& stats, const Json& status) {
  Metrics metrics(status);
  add_health_metrics(metrics, status);
  add_usage_metrics(metrics, stats);
  add_drive_metrics(metrics, status.at("disks"));
  add_quota_metrics(metrics, status.value("quotas", Json::array()));
  return metrics.text;
}

}  // namespace terrace::cli
