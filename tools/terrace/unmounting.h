// The steps of an unmount, which the command and umount(8)'s helper share.
#pragma once

#include <optional>

#include "fs/control/client.h"
#include "tiering/base/error.h"

namespace terrace::cli {

// Removes the mount if its daemon has died, and says so. False if the daemon lives.
bool clear_if_dead(const MountEntry& mount);
// Makes everything durable. If the daemon fails to, or takes longer than `limit`, this throws, unless
// `force` is set: it then returns the error.
std::optional<Error> sync_before_unmount(ControlClient& client, bool force,
                                         std::optional<Duration> limit = std::nullopt);
// False if the mount is in use, and so stays.
bool remove_unless_busy(const MountEntry& mount);
[[noreturn]] void refuse_busy(const MountEntry& mount);
// Waits until the daemon has gone. Throws if the pool did not close cleanly, unless `gives_up` is set.
void await_daemon(ControlClient& client, bool gives_up);
// Ends the daemon, whoever still uses the pool, and removes its mounts in this namespace.
void disconnect(ControlClient& client, bool gives_up);

}  // namespace terrace::cli
