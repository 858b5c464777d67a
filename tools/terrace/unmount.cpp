#include <algorithm>
#include <thread>

#include "fs/control/client.h"
#include "tiering/base/text.h"
#include "tools/terrace/command.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

using namespace std::chrono_literals;

void remove_unless_busy(const MountEntry& mount) {
  // A program that has just looked at it, as a file manager does, is no reason to fail.
  for (int tries = 1;; ++tries) {
    try {
      return remove_mount(mount, false);
    } catch (const Error& error) {
      if (error.code() != EBUSY) throw;
    }
    if (tries == 10) break;
    std::this_thread::sleep_for(50ms);
  }
  fail(EBUSY, "{} is busy, and stays mounted. Close the programs that use it: 'fuser -vm {}' lists them",
       quote(mount.mount_point), shell_word(mount.mount_point));
}

// The kernel keeps the daemon for as long as the pool is mounted anywhere.
void require_last_mount(const MountEntry& mount, const std::vector<MountEntry>& before) {
  for (const MountEntry& other : list_mounts()) {
    if (other.device != mount.device ||
        std::ranges::count(before, other.mount_point, &MountEntry::mount_point) == 0 ||
        other.mount_point == mount.mount_point) {
      continue;
    }
    fail(EBUSY, "{} is unmounted, but the pool is still mounted on {}: unmount that too",
         quote(mount.mount_point), quote(other.mount_point));
  }
}

int run_unmount(const Arguments& arguments) {
  const MountEntry mount = OpenPath(arguments.text("MOUNT")).require_mount();
  if (chdir("/") != 0) fail_errno("enter", "/");
  if (!is_served(mount) && is_dead(mount)) {
    remove_mount(mount, true);
    tell(fmt::format("the daemon of {} had died; its mount is cleared", quote(mount.mount_point)));
    return kExitSuccess;
  }
  ControlClient client(mount);
  bool gives_up = false;
  try {
    client.call({"sync"});
  } catch (const Error& error) {
    if (error.code() == EACCES) throw;
    if (!arguments.has("--force")) {
      fail(error.code(),
           "the latest changes are not durable, so the pool stays mounted: {}. {}, or give up those changes "
           "with --force",
           error.what(), error.code() == ENOSPC ? "Make room" : "Reconnect the disks");
    }
    gives_up = true;
  }
  const std::vector<MountEntry> before = list_mounts();
  remove_unless_busy(mount);
  require_last_mount(mount, before);
  if (!client.await_closing(10s)) {
    fail(EBUSY, "{} is unmounted here{}, but a container still has the pool mounted",
         quote(mount.mount_point), gives_up ? "" : " and its data is durable");
  }
  try {
    client.await_exit();
  } catch (const Error& error) {
    if (!gives_up) {
      fail(error.code(), "{} is unmounted, but the pool did not close cleanly: {}", quote(mount.mount_point),
           error.what());
    }
    tell(fmt::format("{} is unmounted, and its latest changes are given up. What was synced is kept",
                     quote(mount.mount_point)));
  }
  return kExitSuccess;
}

}  // namespace

Commands unmount_commands() {
  return {
      {"unmount",
       "Unmount a pool",
       "Returns once all is durable and the daemon is gone. Plain umount loses nothing either, but returns "
       "while the daemon is still closing the pool.",
       {mount_operand(), {"--force", "Go on even if the disks cannot take the latest changes"}},
       {"terrace unmount /mnt/pool"},
       run_unmount}};
}

}  // namespace terrace::cli
