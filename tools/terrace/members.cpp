#include "tools/terrace/members.h"

#include <mntent.h>
#include <pwd.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <memory>
#include <set>
#include <utility>

#include "fs/control/client.h"
#include "fs/control/mount_table.h"
#include "fs/control/socket.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"
#include "tiering/disk/label_files.h"
#include "tiering/disk/posix_disk.h"
#include "tiering/pool/recruit.h"
#include "tools/terrace/command.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

using namespace std::chrono_literals;

std::optional<uint64_t> pool_id_at(const std::vector<std::string>& paths) {
  for (const std::string& path : paths) {
    try {
      if (const auto labels = read_labels(*system_environment().disks.open(path)))
        return labels->label().roster.pool;
    } catch (const Error&) {
      continue;
    }
  }
  return std::nullopt;
}

// A daemon gives up its admin socket as soon as it is unmounted, and its locks only once it has closed.
void refuse_if_mounted(const std::vector<std::string>& paths, Duration waited) {
  const std::optional<uint64_t> pool = pool_id_at(paths);
  for (const ControlAddress& address : list_addresses()) {
    if (address.pool != pool) continue;
    for (const MountEntry& mount : list_mounts()) {
      if (mount.device != address.device || !is_served(mount)) continue;
      fail(EBUSY, "the pool of {} is already mounted on {}: use it there, or unmount it first",
           quote(paths.front()), quote(mount.mount_point));
    }
    // Any user can make such an address.
    if (waited < 3s || (address.user && *address.user != 0 && *address.user != geteuid())) continue;
    fail(EBUSY,
         "the pool of {} is already mounted, in a container or by programs that outlived 'umount -l': "
         "'terrace unmount --disconnect MOUNTPOINT' closes it",
         quote(paths.front()));
  }
}

void pause_unless_signalled(Duration time) {
  sigset_t blocked;
  pthread_sigmask(SIG_BLOCK, nullptr, &blocked);
  const timespec pause{.tv_nsec = time.count()};
  const int signal = sigtimedwait(&blocked, nullptr, &pause);
  if (signal == SIGTERM || signal == SIGINT || signal == SIGHUP)
    fail(EINTR, "interrupted; nothing was changed");
}

// Root's is the same however it mounts, so that a mount by hand and one at boot see one hint.
std::string state_directory() {
  const auto variable = [](const char* name) {
    const char* value = std::getenv(name);
    return value != nullptr && *value == '/' ? std::string(value) : std::string();
  };
  if (std::string own = variable("TERRACE_STATE_DIR"); !own.empty()) return own;
  if (geteuid() == 0) return "/var/lib/terrace";
  if (const std::string state = variable("XDG_STATE_HOME"); !state.empty()) return state + "/terrace";
  const passwd* user = getpwuid(geteuid());
  return user != nullptr ? std::string(user->pw_dir) + "/.local/state/terrace" : "";
}

uint64_t hard_file_limit() {
  rlimit files{};
  return getrlimit(RLIMIT_NOFILE, &files) == 0 ? files.rlim_max : UINT64_MAX;
}

// The mount points of a table such as /etc/fstab.
std::set<std::string> mount_points_in(const char* table) {
  std::set<std::string> points;
  const std::unique_ptr<FILE, int (*)(FILE*)> file(setmntent(table, "re"), endmntent);
  while (const mntent* entry = file ? getmntent(file.get()) : nullptr) {
    std::string point = entry->mnt_dir;
    while (point.size() > 1 && point.ends_with('/')) point.pop_back();
    if (point.starts_with('/') && point != "/") points.insert(point);
  }
  return points;
}

void require_disk_mounted(const std::string& path) {
  const std::set<std::string> mounted = mount_points_in("/proc/self/mounts");
  std::string nearest;
  for (const std::set<std::string>& points : {mounted, mount_points_in("/etc/fstab")}) {
    for (const std::string& point : points) {
      if (lies_within(path, point) && point.size() > nearest.size()) nearest = point;
    }
  }
  if (nearest.empty() || mounted.contains(nearest)) return;
  fail(EINVAL,
       "/etc/fstab has a disk for {0}, but nothing is mounted there, so the data would go to the disk "
       "underneath. Run 'mount {1}' first",
       quote(nearest), shell_word(nearest));
}

bool is_complete(const Discovery& discovery) {
  return std::ranges::all_of(discovery.absent, [&](const auto& entry) {
    const MemberRecord& record = *discovery.roster.find(entry.first);
    return record.vacated || record.path == kUnknownPath;
  });
}

}  // namespace

const Environment& system_environment() {
  struct World {
    PosixDisks disks;
    SystemClock clock;
    Random random{system_seed()};
    Environment environment{.disks = disks,
                            .clock = clock,
                            .random = random,
                            .hint_directory = state_directory(),
                            .file_limit = hard_file_limit()};
  };
  // Never destroyed: a thread that is stuck in a hung disk may outlive main().
  static const World* const kWorld = new World();
  return kWorld->environment;
}

void raise_file_limit() {
  rlimit files{};
  if (getrlimit(RLIMIT_NOFILE, &files) != 0) return;
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);
}

std::vector<std::string> member_paths(const std::string& typed) {
  std::vector<std::string> parts;
  for (const std::string& part : split(typed, ':')) {
    if (!parts.empty() && parts.back().ends_with('\\')) {
      parts.back().back() = ':';
      parts.back() += part;
    } else {
      parts.push_back(part);
    }
  }
  std::error_code absent;
  if (typed.find("\\:") != std::string::npos && std::filesystem::is_directory(typed, absent)) parts = {typed};
  std::vector<std::string> paths;
  for (auto first = parts.begin(); first != parts.end();) {
    auto end = parts.end();
    while (end != first + 1 && !std::filesystem::is_directory(join({first, end}, ":"), absent)) --end;
    paths.push_back(join({std::exchange(first, end), end}, ":"));
  }
  for (std::string& path : paths) path = as_usage([&] { return system_environment().disks.resolve(path); });
  return paths;
}

std::string new_member_path(const std::string& typed, const Arguments& arguments) {
  std::string path = as_usage([&] { return system_environment().disks.resolve(typed); });
  if (const std::optional<MountEntry> mount = mount_holding(path)) {
    fail(EINVAL, "{} is inside the mount point {}: name a directory on a disk", quote(path),
         quote(mount->mount_point));
  }
  if (!arguments.has("--allow-same-device")) require_disk_mounted(path);
  return path;
}

Discovery discover_unmounted(const std::vector<std::string>& paths, Duration member_wait, Purpose purpose) {
  constexpr Duration kLongestClose = 2min;
  const Clock& clock = system_environment().clock;
  const Duration start = clock.steady();
  for (bool told = false;;) {
    const Duration waited = clock.steady() - start;
    bool busy = false;
    try {
      Discovery discovery = discover(system_environment(), paths, purpose);
      if (is_complete(discovery) || clock.steady() - start >= member_wait) return discovery;
    } catch (const Error& error) {
      busy = error.code() == EBUSY;
      if (busy) refuse_if_mounted(paths, waited);
      if (busy ? waited >= kLongestClose : error.code() != ENOENT || waited >= member_wait) throw;
    }
    if (waited > 1s && !std::exchange(told, true)) {
      tell(busy ? "waiting for another terrace command to let go of the pool"
                : fmt::format("waiting up to {} for absent disks", format_duration(member_wait)));
    }
    pause_unless_signalled(waited < 1s ? 20ms : 200ms);
  }
}

}  // namespace terrace::cli
