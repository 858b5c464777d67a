#include <fcntl.h>

#include <algorithm>
#include <array>
#include <ctime>
#include <filesystem>
#include <thread>

#include "fs/control/client.h"
#include "tiering/base/text.h"
#include "tiering/jobs/snapshotter.h"
#include "tiering/pool/recruit.h"
#include "tools/terrace/command.h"
#include "tools/terrace/restore.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

// The kernel may still hold pages of shared mappings, or of the writeback cache.
void send_kernel_pages(const ControlClient& client) {
  if (const Descriptor root{open(client.mount().mount_point.c_str(), O_RDONLY | O_CLOEXEC)})
    syncfs(root.get());
}

int run_snapshot_create(const Arguments& arguments) {
  ControlRequest request{"snapshot-create"};
  if (arguments.has("--name")) {
    as_usage([&] { require_snapshot_name(arguments.text("--name")); });
    request.arguments["name"] = arguments.text("--name");
  }
  ControlClient client(arguments.text("MOUNT"));
  send_kernel_pages(client);
  const Json snapshot = client.call(request);
  arguments.has("--json") ? print_json(snapshot) : print(text_at(snapshot, "name") + "\n");
  return kExitSuccess;
}

std::string local_time_text(time_t time) {
  tm local{};
  std::array<char, 32> text{};
  std::strftime(text.data(), text.size(), "%F %T", localtime_r(&time, &local));
  return text.data();
}

uint64_t shared_bytes(ControlClient& client) {
  return number_at(client.call({"stats"}), "saved_by_clones_bytes");
}

void remark_on_clones(uint64_t shared, uint64_t held) {
  if (shared == 0 || held == 0) return;
  print(fmt::format("Up to {} of that may be shared with copies or restored files, and would stay.\n",
                    format_size(std::min(shared, held))));
}

int run_snapshot_list(const Arguments& arguments) {
  ControlClient client(arguments.text("MOUNT"));
  const Json list = client.call({"snapshot-list"});
  if (arguments.has("--json")) return print_json(list), kExitSuccess;
  std::vector<Row> rows = {{"TAKEN", "BY", "ALONE HOLDS", "NAME"}};
  for (const Json& snapshot : list.at("snapshots")) {
    rows.push_back({local_time_text(snapshot.at("created_at").get<time_t>()),
                    snapshot.at("automatic") == true ? "schedule" : "command",
                    size_at(snapshot, "unique_bytes"), text_at(snapshot, "name")});
  }
  if (rows.size() == 1) {
    print("There are no snapshots.\n");
  } else {
    print(table(rows, "llrl") +
          fmt::format("\nTogether they hold {} that no live file has.\n", size_at(list, "held_bytes")));
    remark_on_clones(shared_bytes(client), number_at(list, "held_bytes"));
    print(fmt::format("They also take about {} for the catalog.\n", size_at(list, "catalog_bytes")));
  }
  if (number_at(list, "freeing_bytes") != 0)
    print(fmt::format("{} of deleted ones is still being freed.\n", size_at(list, "freeing_bytes")));
  return kExitSuccess;
}

// The daemon hears a moment late that a snapshot has been unmounted.
Json call_unless_busy(ControlClient& client, const ControlRequest& request) {
  for (int tries = 1;; ++tries) {
    try {
      return client.call(request);
    } catch (const Error& error) {
      if (error.code() != EBUSY || tries == 10) throw;
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
  }
}

int run_snapshot_delete(const Arguments& arguments) {
  for (const std::string& name : arguments.all("NAME")) {
    if (name.find('/') != std::string::npos)
      throw UsageError(quote(name) + " is a path: give the snapshot's name alone");
  }
  ControlRequest request{"snapshot-delete", {{"names", join(arguments.all("NAME"), "/")}}};
  if (encode_request(request).size() > kMaxRequestBytes - kKiB)
    throw UsageError("those are too many names at once: give ranges, as A..B");
  if (arguments.has("--dry-run")) request.arguments["dry-run"] = "";
  ControlClient client(arguments.text("MOUNT"));
  const uint64_t shared = shared_bytes(client);  // deleting lowers it
  const Json done = call_unless_busy(client, request);
  if (arguments.has("--json")) return print_json(done), kExitSuccess;
  const std::string count = count_of(done.at("snapshots").size(), "snapshot");
  print(arguments.has("--dry-run")
            ? fmt::format("Deleting {} would free {}.\n", count, size_at(done, "freed_bytes"))
            : fmt::format("Deleted {}. That frees {}, in the background.\n", count,
                          size_at(done, "freed_bytes")));
  remark_on_clones(shared, number_at(done, "freed_bytes"));
  if (number_at(done, "catalog_bytes") != 0)
    print(fmt::format("The catalog then needs about {} less.\n", size_at(done, "catalog_bytes")));
  return kExitSuccess;
}

int run_snapshot_diff(const Arguments& arguments) {
  if (arguments.text("OLD").find("..") != std::string::npos)
    throw UsageError(quote(arguments.text("OLD")) + " is a range: give the two snapshots as two words");
  ControlRequest request{"snapshot-diff", {{"old", arguments.text("OLD")}}};
  if (arguments.has("NEW")) request.arguments["new"] = arguments.text("NEW");
  ControlClient client(arguments.text("MOUNT"));
  if (!arguments.has("NEW")) send_kernel_pages(client);
  std::map<std::pair<std::string, std::string>, Json> by_path;
  for (bool more = true; more;) {
    Json page = client.call(request);
    for (Json& change : page.at("changes")) {
      std::pair key(change.at("path").get<std::string>(), change.at("change").get<std::string>());
      by_path[std::move(key)] = std::move(change);
    }
    more = page.contains("next");
    for (const char* key : {"died", "inode"})
      request.arguments[key] = more ? page.at("next").at(key).dump() : "";
  }
  Json changes = Json::array();
  for (auto& entry : by_path) changes.push_back(std::move(entry.second));
  if (arguments.has("--json")) return print_json({{"changes", changes}}), kExitSuccess;
  for (const Json& change : changes) {
    const char* const slash = change.at("directory") == true ? "/" : "";
    const std::string from = change.contains("from") ? text_at(change, "from") + slash + " -> " : "";
    print(fmt::format("{:8}{}{}{}\n", text_at(change, "change"), from, text_at(change, "path"), slash));
  }
  return kExitSuccess;
}

int run_snapshot_mount(const Arguments& arguments) {
  const std::string& typed = arguments.text("DIR");
  ControlClient client(arguments.text("MOUNT"));
  const std::string directory = OpenPath(typed).resolved();
  if (const std::optional<MountEntry> old = OpenPath(typed).snapshot_mount(); old && is_dead(*old))
    abort_mount(*old);
  if (OpenPath(typed).snapshot_mount())
    fail(EBUSY, "a snapshot is mounted on {} already: 'terrace unmount' ends that", quote(typed));
  if (OpenPath(typed).mount())
    fail(EINVAL, "{} is inside a pool: name an empty directory elsewhere", quote(typed));
  std::error_code error;
  if (!std::filesystem::is_directory(directory, error) || !std::filesystem::is_empty(directory, error))
    fail(ENOTEMPTY, "{} is not an empty directory", quote(typed));
  for (const Json& disk : Json(client.call({"status"}).at("disks"))) {
    if (lies_within(directory, disk.at("path").get<std::string>()))
      fail(EINVAL, "{} is inside a member: name an empty directory elsewhere", quote(typed));
  }
  client.call({"snapshot-mount", {{"name", arguments.text("NAME")}, {"path", directory}}});
  return kExitSuccess;
}

}  // namespace

Commands snapshot_commands() {
  return {
      {"snapshot create",
       "Take a snapshot of the pool",
       "It prints the name. The snapshot is then in .snapshots/NAME of every directory, which is not listed. "
       "'terrace config MOUNT snapshot-keep 48h,30d,12m' takes and prunes them by itself.",
       {mount_operand(),
        {"--name NAME", "By default, its time in UTC: @GMT-2026.12.24-18.00.00"},
        json_flag()},
       {"terrace snapshot create --name before-upgrade /mnt/pool"},
       run_snapshot_create},
      {"snapshot list",
       "List the snapshots, and the space that they hold",
       "What several hold is in the sum, but in none's own figure.",
       {mount_operand(), json_flag()},
       {"terrace snapshot list /mnt/pool"},
       run_snapshot_list},
      {"snapshot delete",
       "Delete snapshots",
       "It works on a full pool. The space comes back in the background.",
       {mount_operand(),
        {"NAME...", "A snapshot, or A..B for those two and all between them"},
        {"--dry-run", "Only say what it would free"},
        json_flag()},
       {"terrace snapshot delete --dry-run /mnt/pool monday..friday"},
       run_snapshot_delete},
      {"snapshot diff",
       "Show what was added, removed, changed and renamed",
       "Paths are from the pool's root. What is in a renamed directory is not listed for that.",
       {mount_operand(),
        {"OLD", "A snapshot"},
        {"[NEW]", "A later one; by default the live tree"},
        json_flag()},
       {"terrace snapshot diff /mnt/pool before-upgrade"},
       run_snapshot_diff},
      {"snapshot restore",
       "Put a file or tree back as a snapshot has it",
       "Files that were added since stay. Before it replaces anything, it takes a snapshot.",
       {{"NAME", "A snapshot"},
        {"PATH", "A file or directory in a mounted pool, which need not exist any more"},
        {"--to DEST", "Put it there instead"}},
       {"terrace snapshot restore before-upgrade /mnt/pool/photos"},
       run_snapshot_restore},
      {"snapshot mount",
       "Show a snapshot by itself, for a backup program",
       "It is read-only, and has the live inode numbers, so unchanged files are not read again. 'terrace "
       "unmount DIR' ends it.",
       {mount_operand(), {"NAME", "A snapshot"}, {"DIR", "An empty directory outside the pool"}},
       {"terrace snapshot mount /mnt/pool nightly /mnt/backup-source"},
       run_snapshot_mount}};
}

}  // namespace terrace::cli
