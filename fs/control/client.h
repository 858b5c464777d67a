// A command's end of the admin socket.
#pragma once

#include "fs/control/json.h"
#include "fs/control/mount_table.h"
#include "fs/control/request.h"
#include "fs/control/socket.h"
#include "tiering/base/clock.h"

namespace terrace {

// Whether a daemon that runs as root or as the mount's owner offers to answer for this mount.
bool is_served(const MountEntry& mount);

class ControlClient {
 public:
  // Connects to a daemon that runs as root or as the mount's owner. Throws ENOTCONN if there is none.
  explicit ControlClient(MountEntry mount);
  // For the mount point, or any path under it.
  explicit ControlClient(const std::string& path) : ControlClient(mount_of(path)) {}

  // The result, or the daemon's Error. Throws ESHUTDOWN if the daemon has closed the pool cleanly instead.
  // Throws ETIMEDOUT after `limit`, and the client is then of no further use.
  Json call(const ControlRequest& request, std::optional<Duration> limit = std::nullopt);
  // False if it still serves the mount after this long.
  bool await_closing(Duration limit) const;
  // After a timeout: whether the daemon has since answered, or gone.
  bool has_spoken() const;
  // Waits until the daemon has closed the pool and gone, and throws if the closing failed.
  void await_exit();
  // Sends the daemon SIGTERM: it unmounts and closes the pool, whoever still uses that.
  void ask_to_end() const;
  const MountEntry& mount() const { return mount_; }

 private:
  static MountEntry mount_of(const std::string& path) { return OpenPath(path).require_mount(); }
  Json receive();

  MountEntry mount_;
  uint64_t token_ = 0;
  Descriptor socket_;
  Descriptor process_;
};

}  // namespace terrace
