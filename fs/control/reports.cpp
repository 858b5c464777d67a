#include "fs/control/reports.h"

#include <array>

#include "fs/control/drive_book.h"
#include "fs/control/quota_service.h"

namespace terrace {
namespace {

Json disk_report(const DiskHealth& disk) {
  Json drives = Json::array();
  for (const Drive& drive : disk.drives) drives.push_back(report(drive));
  return {{"id", number(disk.record.id)},
          {"path", disk.record.path},
          {"state", disk.state},
          {"capacity_bytes", disk.capacity_bytes},
          {"used_bytes", disk.used_bytes},
          {"read_errors", disk.read_errors},
          {"write_errors", disk.write_errors},
          {"checksum_errors", disk.checksum_errors},
          {"class", disk_class_name(disk.record.disk_class)},
          {"domain", disk.record.domain},
          {"catalog_replica", disk.record.replica},
          {"note", disk.note},
          {"leaving", disk.record.draining || disk.record.vacated},
          {"smart", drives.empty() ? Json() : drives.front()},
          {"drives", drives}};
}

Json waking_report(const DiskLoad& disk) {
  if (!disk.woken_by) return {};
  const auto unless_empty = [](const std::string& text) { return text.empty() ? Json() : Json(text); };
  const char* const work = disk.woken_by->errand.work;
  return {{"path", unless_empty(disk.woken_for)},
          {"program", unless_empty(disk.woken_by->program)},
          {"job", work != nullptr ? Json(work) : Json()}};
}

Json load_report(const DiskLoad& disk) {
  return {{"id", number(disk.id)},
          {"path", disk.path},
          {"capacity_bytes", disk.capacity_bytes},
          {"used_bytes", disk.used_bytes},
          {"hot_bytes", disk.hot_bytes},
          {"coded_bytes", disk.coded_bytes},
          {"read_bytes", disk.read_bytes},
          {"written_bytes", disk.written_bytes},
          {"queued_seconds", disk.busy_seconds},
          {"seek_seconds", disk.seek_seconds},
          {"bytes_per_second", static_cast<uint64_t>(disk.bytes_per_second)},
          {"whole_bytes", disk.whole_bytes},
          {"parity_bytes", disk.parity_bytes},
          {"idle_seconds", static_cast<uint64_t>(disk.idle_seconds)},
          {"may_be_asleep", disk.may_be_asleep},
          {"wakings", disk.wakings},
          {"woken_by", waking_report(disk)}};
}

Json tier_report(const TierUsage& tier) {
  return {{"objects", tier.objects}, {"bytes", tier.bytes}, {"raw_bytes", tier.raw_bytes}};
}

Json ratio_or_null(uint64_t part, uint64_t whole) {
  return whole == 0 ? Json() : Json(static_cast<double>(part) / static_cast<double>(whole));
}

}  // namespace

Json report(const JobStatus& job) {
  constexpr std::array kStates = {"running", "done", "failed", "cancelled"};
  return {{"id", number(job.record.id)},
          {"kind", job_kind_name(job.record.kind)},
          {"done_bytes", job.record.done_bytes},
          {"total_bytes", job.record.total_bytes},
          {"state", kStates.at(static_cast<size_t>(job.state))},
          {"seconds_left", job.time_left ? Json(*job.time_left / std::chrono::seconds(1)) : Json()},
          {"message", job.message}};
}

Json report(const std::vector<JobStatus>& jobs) {
  Json all = Json::array();
  for (const JobStatus& job : jobs) all.push_back(report(job));
  return all;
}

Json report(const std::vector<Holdup>& holdups) {
  Json all = Json::array();
  for (const Holdup& holdup : holdups)
    all.push_back({{"work", holdup.work}, {"reason", holdup.reason}, {"serious", holdup.serious}});
  return all;
}

Json report(const Health& health) {
  Json findings = Json::array();
  for (const Finding& finding : health.findings)
    findings.push_back(
        {{"severity", finding.severity == PoolState::kHealthy ? "notice" : pool_state_name(finding.severity)},
         {"problem", finding.problem},
         {"advice", finding.advice},
         {"command", finding.command},
         {"names_files", finding.names_files}});
  Json ranges = Json::array();
  for (const DamagedRange& range : health.damaged.ranges)
    ranges.push_back({{"path", range.path}, {"offset", range.offset}, {"length", range.length}});
  Json disks = Json::array();
  for (const DiskHealth& disk : health.disks) disks.push_back(disk_report(disk));
  return {{"state", pool_state_name(health.state)},
          {"failures_tolerated", health.failures_tolerated},
          {"name", health.name},
          {"pool_id", fmt::format("{:016x}", health.pool)},
          {"writable", health.writable},
          {"redundancy", health.redundancy},
          {"total_bytes", health.space.total_bytes},
          {"available_bytes", health.space.available_bytes},
          {"snapshots", health.snapshots},
          {"snapshot_bytes", health.snapshot_bytes},
          {"snapshot_catalog_bytes", health.snapshot_catalog_bytes},
          {"restripe_gain_bytes", health.restripe_gain_bytes},
          {"scrubbed_at", health.scrubbed_at ? Json(*health.scrubbed_at) : Json()},
          {"policy_queue", health.policy_queue},
          {"findings", findings},
          {"damaged_files", health.damaged.paths},
          {"damaged_files_complete", health.damaged.complete},
          {"damaged_ranges", ranges},
          {"damaged_ranges_complete", health.damaged.ranges_complete},
          {"jobs", report(health.jobs)},
          {"jobs_paused", health.jobs_paused},
          {"stuck", report(health.holdups)},
          {"quotas", report(health.quotas)},
          {"disks", disks}};
}

Json report(const Stats& stats) {
  const ActivityCounts<uint64_t>& activity = stats.activity;
  Json disks = Json::array();
  for (const DiskLoad& disk : stats.disks) disks.push_back(load_report(disk));
  return {{"total_bytes", stats.space.total_bytes},
          {"available_bytes", stats.space.available_bytes},
          {"hot_size_bytes", stats.hot_size_bytes},
          {"hot_used_bytes", stats.hot_used_bytes},
          {"tiers",
           {{"mirrored", tier_report(stats.mirrored)},
            {"cached", tier_report(stats.cached)},
            {"coded", tier_report(stats.coded)}}},
          {"counters",
           {{"destages", activity.destages},
            {"demotes", activity.demotes},
            {"promotions", activity.promotions},
            {"hot_reads", activity.hot_reads},
            {"cold_reads", activity.cold_reads},
            {"moved_bytes", activity.moved_bytes},
            {"compacted_bytes", activity.compacted_bytes},
            {"user_written_bytes", activity.user_written_bytes},
            {"member_written_bytes", stats.member_written_bytes}}},
          {"hit_rate", ratio_or_null(activity.hot_reads, activity.hot_reads + activity.cold_reads)},
          {"write_amplification", ratio_or_null(stats.member_written_bytes, activity.user_written_bytes)},
          {"buffered_bytes", stats.buffered_bytes},
          {"dead_bytes", stats.dead_bytes},
          {"whole_bytes", stats.whole_bytes},
          {"saved_by_clones_bytes", stats.saved_by_clones_bytes},
          {"saved_by_compression_bytes", stats.saved_by_compression_bytes},
          {"snapshots", stats.snapshots},
          {"snapshot_bytes", stats.snapshot_bytes},
          {"snapshot_catalog_bytes", stats.snapshot_catalog_bytes},
          {"catalog_bytes", stats.catalog_bytes},
          {"inodes", stats.inodes},
          {"disks", disks}};
}

Json report(const Whereabouts& where) {
  return {
      {"bytes",
       {{"mirrored", where.mirrored_bytes}, {"cached", where.cached_bytes}, {"coded", where.coded_bytes}}},
      {"redundancy", where.redundancy},
      {"disks", where.disks},
      {"disks_away", where.disks_away},
      {"homes", where.homes},
      {"extents", where.extents},
      {"shared_bytes", where.shared_bytes},
      {"compressed_bytes", where.compressed_bytes},
      {"saved_by_compression_bytes", where.saved_by_compression_bytes},
      {"policy",
       {{"redundancy", where.policy.redundancy},
        {"pin", pin_name(where.policy.pin)},
        {"snapshots", where.policy.snapshots ? "on" : "off"},
        {"layout", layout_name(where.policy.layout)},
        {"compress", compression_name(where.policy.compression)}}}};
}

Json report(const EntrySurvey& survey) {
  Json entries = Json::array();
  for (const SurveyedEntry& entry : survey.entries) {
    entries.push_back(Json::array({entry.name, number(entry.inode), entry.is_directory, entry.mirrored_bytes,
                                   entry.cached_bytes, entry.coded_bytes,
                                   entry.redundancy ? Json(*entry.redundancy) : Json()}));
  }
  return {{"entries", entries}, {"next", survey.next ? Json(*survey.next) : Json()}};
}

Json report(const RemovalPlan& plan) {
  return {{"disk", number(plan.disk)},
          {"fits", plan.enough_disks && plan.shortfall_bytes == 0},
          {"enough_disks", plan.enough_disks},
          {"shortfall_bytes", plan.shortfall_bytes},
          {"shards", plan.shards},
          {"raw_bytes", plan.bytes},
          {"recoded_bytes", plan.recoded_bytes},
          {"from_redundancy", plan.from_redundancy}};
}

Json report(const PolicyView& policy) {
  return {{"redundancy", policy.effective.redundancy},
          {"pin", pin_name(policy.effective.pin)},
          {"snapshots", policy.effective.snapshots ? "on" : "off"},
          {"layout", layout_name(policy.effective.layout)},
          {"compress", compression_name(policy.effective.compression)},
          {"inherited",
           {{"redundancy", !policy.own.redundancy},
            {"pin", !policy.own.pin},
            {"snapshots", !policy.own.snapshots},
            {"layout", !policy.own.layout},
            {"compress", !policy.own.compression}}}};
}

Json report(const std::vector<SettingView>& settings) {
  Json all = Json::object();
  for (const SettingView& view : settings) {
    const char* amount = view.info.setting == Setting::kScrubRate ? "bytes_per_second" : "bytes";
    all[std::string(view.info.name)] = {{"value", view.value ? Json(*view.value) : Json()},
                                        {"unit", view.info.is_time ? "milliseconds" : amount},
                                        {"is_default", view.is_default},
                                        {"meaning", view.info.meaning}};
  }
  return all;
}

}  // namespace terrace
