#include "tools/terrace/members.h"

#include <sys/resource.h>

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <utility>

#include "fs/control/mount_table.h"
#include "fs/control/socket.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"
#include "tiering/disk/label_files.h"
#include "tiering/disk/posix_disk.h"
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
      if (mount.device != address.device) continue;
      fail(EBUSY, "the pool of {} is already mounted on {}: use it there, or unmount it first",
           quote(paths.front()), quote(mount.mount_point));
    }
    if (waited < 3s) continue;
    fail(EBUSY, "the pool of {} is already mounted, in a container or by programs that outlived 'umount -l'",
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

bool is_complete(const Discovery& discovery) {
  return std::ranges::all_of(discovery.absent,
                             [&](const auto& entry) { return discovery.roster.find(entry.first)->vacated; });
}

}  // namespace

const Environment& system_environment() {
  struct World {
    PosixDisks disks;
    SystemClock clock;
    Random random{system_seed()};
    Environment environment{disks, clock, random};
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
  std::error_code absent;
  const bool one = typed.find(':') == std::string::npos || std::filesystem::is_directory(typed, absent);
  std::vector<std::string> paths = one ? std::vector{typed} : split(typed, ':');
  for (std::string& path : paths) path = as_usage([&] { return system_environment().disks.resolve(path); });
  return paths;
}

std::string new_member_path(const std::string& typed) {
  std::string path = as_usage([&] { return system_environment().disks.resolve(typed); });
  if (const std::optional<MountEntry> mount = mount_holding(path)) {
    fail(EINVAL, "{} is inside the mount point {}: name a directory on a disk", quote(path),
         quote(mount->mount_point));
  }
  return path;
}

Discovery discover_unmounted(const std::vector<std::string>& paths, Duration member_wait) {
  constexpr Duration kLongestClose = 2min;
  const Clock& clock = system_environment().clock;
  const Duration start = clock.steady();
  for (bool told = false;;) {
    const Duration waited = clock.steady() - start;
    bool busy = false;
    try {
      Discovery discovery = discover(system_environment(), paths);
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
