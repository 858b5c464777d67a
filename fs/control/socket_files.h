// The admin socket as a file, which a command reaches from any network namespace, or from a container that is
// given its directory.
//
// That is $TERRACE_RUN_DIR; or else /run/terrace for root, and /run/user/UID/terrace for others.
#pragma once

#include <string>
#include <vector>

#include "fs/control/socket.h"

namespace terrace {

// Makes our own if need be, and clears it of the sockets of dead daemons. None if that fails. Call it before
// mounting: a path may then lead into the mount, which does not answer yet.
Descriptor open_socket_directory();

// Those for a mount's device and owner that somebody listens on.
std::vector<ControlAddress> list_socket_files(const std::string& device, uid_t owner);

// The file goes with this.
class SocketFile {
 public:
  // Throws if it cannot be made.
  SocketFile(Descriptor directory, const ControlAddress& address);
  SocketFile(const SocketFile&) = delete;
  SocketFile& operator=(const SocketFile&) = delete;
  ~SocketFile();
  const Descriptor& listener() const { return listener_; }

 private:
  const Descriptor directory_;
  const std::string name_;
  Descriptor listener_;
};

}  // namespace terrace
