#include <fcntl.h>

#include <algorithm>
#include <filesystem>

#include "fs/control/client.h"
#include "tiering/base/text.h"
#include "tools/terrace/command.h"
#include "tools/terrace/unmounting.h"

namespace terrace::cli {
namespace {

using namespace std::chrono_literals;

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

// A pool that was mounted here, and that a container or programs which outlived `umount -l` keep open.
std::optional<MountEntry> find_detached(const std::string& typed) {
  std::error_code ignored;
  const std::string path = std::filesystem::canonical(typed, ignored);
  const std::vector<MountEntry> visible = list_mounts();
  for (const ControlAddress& address : list_addresses()) {
    if (std::ranges::count(visible, address.device, &MountEntry::device) != 0) continue;
    MountEntry mount{.device = address.device, .mount_point = path, .owner = geteuid()};
    try {
      if (ControlClient(mount).call({"status"}, 30s).at("mount_point") == path) return mount;
    } catch (const Error&) {
      continue;  // it is another user's, or has gone
    }
  }
  return std::nullopt;
}

MountEntry find_unmount_target(const std::string& typed, bool may_be_detached) {
  if (may_be_detached && !mount_on(typed)) {
    if (const std::optional<MountEntry> detached = find_detached(typed)) return *detached;
  }
  return OpenPath(typed).require_mount();
}

// False if the path is in no mount of a snapshot.
bool unmount_snapshot(const Arguments& arguments) {
  const std::string& typed = arguments.text("MOUNT");
  if (!Descriptor(open(typed.c_str(), O_PATH | O_CLOEXEC))) return false;
  const std::optional<MountEntry> mount = OpenPath(typed).snapshot_mount();
  if (!mount) return false;
  if (chdir("/") != 0) fail_errno("enter", "/");
  if (arguments.has("--disconnect") || is_dead(*mount)) {
    abort_mount(*mount);
  } else if (!remove_unless_busy(*mount)) {
    refuse_busy(*mount);
  }
  return true;
}

int run_unmount(const Arguments& arguments) {
  if (unmount_snapshot(arguments)) return kExitSuccess;
  const MountEntry mount = find_unmount_target(arguments.text("MOUNT"), arguments.has("--disconnect"));
  if (chdir("/") != 0) fail_errno("enter", "/");
  if (clear_if_dead(mount)) return kExitSuccess;
  ControlClient client(mount);
  const bool gives_up = sync_before_unmount(client, arguments.has("--force")).has_value();
  if (arguments.has("--disconnect")) {
    disconnect(client, gives_up);
    return kExitSuccess;
  }
  const std::vector<MountEntry> before = list_mounts();
  if (!remove_unless_busy(mount)) refuse_busy(mount);
  require_last_mount(mount, before);
  if (!client.await_closing(10s)) {
    fail(EBUSY,
         "{} is unmounted here{}, but a container still has the pool mounted. Stop that, or cut it off with "
         "'terrace unmount --disconnect {}'",
         quote(mount.mount_point), gives_up ? "" : " and its data is durable", shell_word(mount.mount_point));
  }
  await_daemon(client, gives_up);
  return kExitSuccess;
}

}  // namespace

Commands unmount_commands() {
  return {{"unmount",
           "Unmount a pool, or a snapshot",
           "Returns once all is durable and the daemon is gone. 'terrace umount' is the same. The system's "
           "umount waits too, if the helper umount.fuse.terrace is installed.",
           {mount_operand(),
            {"--force", "Go on even if the disks cannot take the latest changes"},
            {"--disconnect",
             "Cut off the programs, bind mounts and containers that still use the pool. What they have "
             "written is kept, and their next call fails"}},
           {"terrace unmount /mnt/pool"},
           run_unmount}};
}

}  // namespace terrace::cli
