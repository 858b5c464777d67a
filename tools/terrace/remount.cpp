#include "tools/terrace/remount.h"

#include <sys/mount.h>

#include <algorithm>
#include <array>

#include "fs/control/client.h"
#include "tiering/base/error.h"
#include "tiering/base/text.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

// As at a first mount, nosuid and nodev hold unless the options say otherwise.
unsigned long kernel_flags(const MountOptions& options) {
  struct Flag {
    std::string_view set_by;
    std::string_view cleared_by;
    unsigned long bit;
  };
  constexpr std::array<Flag, 6> kFlags = {{{"ro", "rw", MS_RDONLY},
                                           {"nosuid", "suid", MS_NOSUID},
                                           {"nodev", "dev", MS_NODEV},
                                           {"noexec", "exec", MS_NOEXEC},
                                           {"noatime", "atime", MS_NOATIME},
                                           {"sync", "async", MS_SYNCHRONOUS}}};
  unsigned long flags = MS_NOSUID | MS_NODEV;
  for (const std::string& option : options.for_fuse) {
    for (const Flag& flag : kFlags) {
      if (option == flag.set_by) flags |= flag.bit;
      if (option == flag.cleared_by) flags &= ~flag.bit;
    }
  }
  return flags;
}

[[noreturn]] void refuse_writable_remount() {
  fail(EROFS,
       "the pool was opened read-only, and a remount cannot make it writable: unmount it, and mount it "
       "again without ro");
}

// The daemon is told twice: before the kernel, so that it can refuse, and again once that has agreed.
void tell_daemon_of_remount(ControlClient& client, const MountOptions& options, bool done) {
  ControlRequest request{"remount"};
  for (const auto& [name, set] : {std::pair{"ro", options.read_only},
                                  {"sync", options.sync},
                                  {"dirsync", options.dirsync},
                                  {"writeback", options.writeback},
                                  {"syncfs", options.syncfs},
                                  {"noatime", std::ranges::count(options.for_fuse, "noatime") != 0},
                                  {"strictatime", options.access_times.when == AccessTimeRule::When::kAlways},
                                  {"done", done}}) {
    if (set) request.arguments[name] = "yes";
  }
  try {
    client.call(request);
  } catch (const Error& error) {
    if (error.code() != ENOTSUP) throw;
    // The first release's daemon does not know the request.
    if (done) return;
    if (!options.read_only && client.call({"status"}).at("writable") == false) refuse_writable_remount();
    if (options.sync || options.dirsync)
      tell("this pool's daemon is too old to make names durable at once: unmount it, and mount it again");
  }
}

}  // namespace

void remount(const std::string& mount_point, const MountOptions& options) {
  const std::optional<MountEntry> found = mount_on(mount_point);
  if (!found) fail(EINVAL, "no pool is mounted on {}, so there is nothing to remount", quote(mount_point));
  if (geteuid() != 0) fail(EPERM, "only root may remount: unmount the pool, and mount it again");
  ControlClient client(*found);
  tell_daemon_of_remount(client, options, false);
  if (mount(nullptr, found->mount_point.c_str(), nullptr, MS_REMOUNT | kernel_flags(options), nullptr) != 0) {
    if (errno != EBUSY) fail_errno("remount", mount_point);
    fail(EBUSY, "{} stays writable, because programs are still writing to it: 'fuser -vm {}' lists them",
         quote(mount_point), shell_word(mount_point));
  }
  tell_daemon_of_remount(client, options, true);
  if (!options.read_only) return;
  try {
    client.call({"sync"});
  } catch (const Error& error) {
    fail(error.code(), "{} is now read-only, but its latest changes are not durable: {}", quote(mount_point),
         error.what());
  }
}

RemountService::RemountService(const MountOptions& mounted_with, Durability& durability)
    : mounted_with_(mounted_with),
      durability_(durability),
      access_times_(mounted_with.read_only ? AccessTimeRule() : mounted_with.access_times),
      dirsync_(mounted_with.dirsync) {
  durability_.sync_changes = mounted_with.sync || dirsync_;
}

void RemountService::handle(const ControlRequest& request) {
  if (mounted_with_.read_only && !request.has("ro")) refuse_writable_remount();
  for (const auto& [name, set] :
       {std::pair{"writeback", mounted_with_.writeback}, {"syncfs", mounted_with_.syncfs}}) {
    if (request.has(name) && !set)
      fail(EINVAL, "a remount cannot turn {} on: unmount the pool, and mount it again", name);
  }
  if (!request.has("done")) return;
  const MutexLock lock(mutex_);
  dirsync_ = dirsync_ || request.has("dirsync");
  durability_.sync_changes = request.has("sync") || dirsync_;
  // mount(8) passes relatime on unasked, since the kernel shows it for every mount. So that changes nothing.
  AccessTimeRule rule = mounted_with_.access_times;
  if (request.has("strictatime")) rule.when = AccessTimeRule::When::kAlways;
  access_times_ = request.has("ro") || request.has("noatime") ? AccessTimeRule() : rule;
}

}  // namespace terrace::cli
