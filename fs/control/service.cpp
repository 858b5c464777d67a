#include "fs/control/service.h"

#include <algorithm>
#include <filesystem>

#include "fs/control/drive_watch.h"
#include "fs/control/import_service.h"
#include "fs/control/quota_service.h"
#include "fs/control/reports.h"
#include "fs/control/snapshot_service.h"
#include "tiering/base/text.h"
#include "tiering/pool/create.h"
#include "tiering/pool/disk_release.h"
#include "tiering/pool/remarks.h"
#include "tiering/pool/snapshot_keeper.h"

namespace terrace {
namespace {

DiskSettings disk_settings_of(const ControlRequest& request) {
  DiskSettings settings{request.optional_number("size"), std::nullopt, request.optional_text("domain")};
  if (!request.has("class")) return settings;
  for (const DiskClass disk_class : {DiskClass::kAny, DiskClass::kHot, DiskClass::kCold}) {
    if (request.text("class") == disk_class_name(disk_class)) settings.disk_class = disk_class;
  }
  if (!settings.disk_class)
    fail(EINVAL, "a class is hot, cold or any, and not {}", quote(request.text("class")));
  return settings;
}

}  // namespace

Json ControlService::handle(const ControlRequest& request) {
  const std::string& operation = request.operation;
  if (operation == "status") return status();
  if (operation == "stats")
    return report(gather_stats(pool_, request.has("without-names") ? Naming::kNone : Naming::kFiles));
  if (operation == "entries")
    return report(survey_entries(pool_.catalog(), InodeId{request.number("inode")}, request.number("after")));
  if (operation == "where") return report(locate(pool_, InodeId{request.number("inode")}));
  if (operation == "jobs") return list_jobs();
  if (operation == "job") return find_job(request);
  if (operation == "start") return begin_job(request);
  if (operation == "settle") return finish_work(request);
  if (operation == "policy") return policy(request);
  if (operation == "config") return config(request);
  if (operation == "quota") return serve_quota_request(pool_, request);
  if (operation == "find-disk") return number(find_disk(pool_, request.text("name")));
  if (operation == "plan-removal") return report(plan_removal(pool_, DiskId{request.number("disk")}));
  if (operation.starts_with("disk-")) return change_disk(request);
  if (operation.starts_with("snapshot-")) return serve_snapshot_request(pool_, request);
  if (operation == "import-room" || operation == "import-read-back")
    return serve_import_request(pool_, request, ending_);
  if (operation == "cancel") {
    cancel_job(pool_, JobId{request.number("job")});
  } else if (operation == "pause" || operation == "resume") {
    pool_.scheduler().set_paused(operation == "pause");
  } else if (operation == "offline") {
    take_offline(pool_, DiskId{request.number("disk")});
  } else if (operation == "online") {
    bring_online(pool_, DiskId{request.number("disk")});
  } else if (operation == "sync") {
    // A pool that was never writable has nothing to write.
    if (pool_.catalog().active()) pool_.syncer().sync_all();
  } else {
    fail(ENOTSUP, "the daemon does not know the request {}: mount the pool again", quote(operation));
  }
  return {};
}

Json ControlService::status() {
  const HealthAnswer answer = health_.get();
  Json status = report(answer.health);
  status["fresh"] = answer.fresh;
  status["mount_point"] = mount_point_;
  status["pid"] = getpid();
  return status;
}

Json ControlService::list_jobs() {
  const std::vector<JobStatus> running = pool_.jobs().running();
  const std::vector<JobStatus> ended = pool_.jobs().ended();
  const auto recent = static_cast<ptrdiff_t>(std::min<size_t>(ended.size(), 10));
  return {{"jobs", report(running)},
          {"ended", report(std::vector(ended.end() - recent, ended.end()))},
          {"policy_queue",
           pool_.catalog().transact([](Transaction& txn) { return txn.policies().queue_length(); })},
          {"paused", pool_.scheduler().paused()},
          {"stuck", report(pool_.scheduler().holdups())}};
}

Json ControlService::find_job(const ControlRequest& request) {
  const std::optional<JobStatus> job = pool_.jobs().find(JobId{request.number("job")});
  if (!job) fail(ENOENT, "there is no job {}: 'terrace jobs' lists them", request.number("job"));
  if (job->state == JobState::kRunning && !pool_.catalog().writable()) {
    fail(EROFS, "job {} is held up, because the pool has become read-only: see 'terrace status'",
         request.number("job"));
  }
  if (job->state == JobState::kRunning && pool_.scheduler().paused() && request.has("waits")) {
    fail(EAGAIN,
         "job {} is held up, because background work is paused: it goes on after 'terrace jobs resume'",
         request.number("job"));
  }
  if (job->state != JobState::kRunning) pool_.jobs().note_reported(job->record.id);
  return report(*job);
}

// Each failure once, so that a script that waits hears of a job that failed just before.
Json ControlService::take_unreported_failures() {
  JobList& list = pool_.jobs();
  std::vector<JobStatus> failures;
  std::ranges::copy_if(list.ended(), std::back_inserter(failures),
                       [](const JobStatus& job) { return job.state == JobState::kFailed && !job.reported; });
  for (const JobStatus& job : failures) list.note_reported(job.record.id);
  return report(failures);
}

Json ControlService::begin_job(const ControlRequest& request) {
  for (const JobKind kind : {JobKind::kScrub, JobKind::kRebalance, JobKind::kRestripe, JobKind::kDestage,
                             JobKind::kDemote, JobKind::kPromote}) {
    if (request.text("kind") != job_kind_name(kind)) continue;
    JobRecord job{.kind = kind};
    if (task_of(kind) == Task::kTierJob) {
      const InodeId inode{request.number("inode")};
      job.inode = pool_.catalog().transact([&](Transaction& txn) { return txn.inodes().get(inode).id; });
    }
    return {{"job", number(start_job(pool_, job))}};
  }
  fail(EINVAL, "a job of the kind {} cannot be started", quote(request.text("kind")));
}

Json ControlService::finish_work(const ControlRequest& request) {
  if (!pool_.catalog().writable())
    fail(EROFS, "the pool is read-only, so no background work can be done: see 'terrace status'");
  if (pool_.scheduler().paused())
    fail(EAGAIN, "background work is paused: it goes on after 'terrace jobs resume'");
  if (!request.has("ticket")) pool_.syncer().sync_all();
  const uint64_t ticket =
      request.has("ticket") ? request.number("ticket") : pool_.scheduler().ask_to_finish();
  const bool at_rest = pool_.scheduler().is_at_rest(ticket);
  if (at_rest) pool_.keep_catalog();
  Json answer = list_jobs();
  answer["ticket"] = ticket;
  answer["settled"] = at_rest;
  if (at_rest) answer["unreported"] = take_unreported_failures();
  return answer;
}

// By its words alone: looking at a path under our own mount could wait for ourselves.
std::string ControlService::new_disk_path(const ControlRequest& request) const {
  const std::string& path = request.text("path");
  if (!path.starts_with('/') || std::filesystem::path(path).lexically_normal().string() != path)
    fail(EINVAL, "{} is not a resolved path", quote(path));
  if (lies_within(path, mount_point_))
    fail(EINVAL, "{} is inside the mount point: name a directory on a disk", quote(path));
  if (lies_within(mount_point_, path))
    fail(EINVAL, "the mount point is inside {}: give the disk a directory of its own", quote(path));
  return path;
}

Json ControlService::change_disk(const ControlRequest& request) {
  const DiskSettings settings = disk_settings_of(request);
  const bool same_device = request.has("allow-same-device");
  const OnLoss on_loss = request.has("accept-loss") ? OnLoss::kAccept : OnLoss::kKeepDisk;
  DiskChange change;
  if (request.operation == "disk-add") {
    const NewDisk disk{new_disk_path(request), settings.size_limit.value_or(0),
                       settings.disk_class.value_or(DiskClass::kAny), settings.domain};
    change = add_disk(pool_, disk, same_device);
  } else if (request.operation == "disk-remove") {
    change = remove_disk(pool_, DiskId{request.number("disk")}, on_loss);
  } else if (request.operation == "disk-replace") {
    change = replace_disk(pool_, DiskId{request.number("disk")}, new_disk_path(request), settings,
                          same_device, on_loss);
  } else if (request.operation == "disk-set") {
    change = set_disk(pool_, DiskId{request.number("disk")}, settings);
  } else {
    fail(ENOTSUP, "the daemon does not know the request {}: mount the pool again", quote(request.operation));
  }
  Remarks remarks = change.remarks;
  if (settings.size_limit)
    pool_.catalog().transact(
        [&](Transaction& txn) { remark_on_size_limits(pool_.space(txn), {change.disk}, remarks); });
  if (request.operation == "disk-remove" || (request.operation == "disk-set" && settings.domain))
    remark_on_quorum(*pool_.members().roster(), remarks);
  return {{"disk", number(change.disk)}, {"job", number(change.job)}, {"remarks", remarks}};
}

Json ControlService::policy(const ControlRequest& request) {
  const InodeId inode{request.number("inode")};
  PolicyChange change;
  if (request.has("redundancy")) change.redundancy.emplace(parse_redundancy(request.text("redundancy")));
  if (request.has("pin")) change.pin.emplace(parse_pin(request.text("pin")));
  if (request.has("snapshots")) change.snapshots.emplace(parse_switch(request.text("snapshots")));
  if (request.has("layout")) change.layout.emplace(parse_layout(request.text("layout")));
  if (request.has("compress")) change.compression.emplace(parse_compression(request.text("compress")));
  if (change.redundancy || change.pin || change.snapshots || change.layout || change.compression)
    set_policy(pool_, inode, change);
  Json policy = report(get_policy(pool_, inode));
  const std::shared_ptr<const Roster> roster = pool_.members().roster();
  Remarks remarks;
  if (change.redundancy && *change.redundancy == roster->redundancy) remark_on_quorum(*roster, remarks);
  policy["remarks"] = remarks;
  return policy;
}

Json ControlService::config(const ControlRequest& request) {
  Remarks remarks;
  const std::string usual_name = CreateOptions().name;
  if (request.has("value") && request.text("key") == "name") {
    rename_pool(pool_, request.text("value") == "default" ? usual_name : request.text("value"));
  } else if (request.has("value") && request.text("key") == kRetentionSetting) {
    set_retention(pool_, parse_retention(request.text("value")));
  } else if (request.has("value") && request.text("key") == kWorkHoursSetting) {
    set_work_hours(pool_, WorkHours::parse(request.text("value")));
  } else if (request.has("value") && request.text("key") == kSmartSetting) {
    set_smart_setting(pool_, parse_smart_setting(request.text("value")));
  } else if (request.has("value")) {
    const auto* setting = std::ranges::find(kSettings, request.text("key"), &SettingInfo::name);
    if (setting == kSettings.end()) fail(EINVAL, "there is no setting {}", quote(request.text("key")));
    set_setting(pool_, *setting, request.text("value"));

    remark_on_units(*setting, request.text("value"), remarks);
    if (setting->setting == Setting::kHotSize)
      pool_.catalog().transact([&](Transaction& txn) { remark_on_hot_size(pool_.space(txn), remarks); });
  }
  Json settings = report(get_settings(pool_));
  const std::string name = pool_.members().roster()->name;
  const Retention retention = get_retention(pool_.catalog());
  const auto add_text = [&](std::string_view key, const std::string& value, bool is_default,
                            const char* meaning) {
    settings[std::string(key)] = {
        {"value", value}, {"unit", "text"}, {"is_default", is_default}, {"meaning", meaning}};
  };
  const WorkHours hours = get_work_hours(pool_);
  add_text(kWorkHoursSetting, hours.text(), hours.packed() == 0, "when work that can wait may wake disks");
  add_text(kRetentionSetting, format_retention(retention), retention == Retention{},
           "snapshots to take and keep");
  const bool reads_drives = get_smart_setting(pool_.catalog());
  add_text(kSmartSetting, reads_drives ? "on" : "off", reads_drives, "ask the drives for their health");
  add_text("name", name, name == usual_name, "the pool's name");
  settings["remarks"] = remarks;
  return settings;
}

}  // namespace terrace
