#include "fs/control/socket.h"

#include <fcntl.h>
#include <sys/un.h>

#include <cstddef>
#include <fstream>
#include <sstream>

#include "tiering/base/error.h"

namespace terrace {
namespace {

constexpr std::string_view kAddressPrefix = "terrace ";

struct SocketName {
  explicit SocketName(const ControlAddress& address) {
    const std::string name =
        fmt::format("{}{} {} {}", kAddressPrefix, address.device, address.pool, address.token);
    const size_t copied = name.copy(&raw.sun_path[1], sizeof raw.sun_path - 1);
    length = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + 1 + copied);
  }
  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&raw); }

  sockaddr_un raw{.sun_family = AF_UNIX};
  socklen_t length = 0;
};

Descriptor new_socket(int flags) {
  Descriptor made(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | flags, 0));
  if (!made) fail(errno, "cannot make the admin socket: {}", errno_text(errno));
  return made;
}

bool receive_exactly(const Descriptor& socket, char* to, size_t size) {
  for (size_t done = 0; done < size;) {
    const ssize_t got = recv(socket.get(), to + done, size - done, 0);
    if (got < 0 && errno == EINTR) continue;
    if (got <= 0) return false;
    done += got;
  }
  return true;
}

}  // namespace

std::vector<ControlAddress> list_addresses() {
  constexpr unsigned kListening = 1U << 16;
  std::ifstream table("/proc/net/unix");
  if (!table) fail_errno("read", "/proc/net/unix");
  std::vector<ControlAddress> addresses;
  for (std::string line; std::getline(table, line);) {
    const size_t name = line.find(fmt::format(" @{}", kAddressPrefix));
    if (name == std::string::npos) continue;
    std::string skipped;
    unsigned flags = 0;
    std::istringstream(line) >> skipped >> skipped >> skipped >> std::hex >> flags;
    ControlAddress address;
    std::istringstream words(line.substr(name));
    if ((flags & kListening) != 0 && words >> skipped >> address.device >> address.pool >> address.token)
      addresses.push_back(address);
  }
  return addresses;
}

Descriptor listen_at(const ControlAddress& address) {
  Descriptor socket = new_socket(0);
  const SocketName name(address);
  if (bind(socket.get(), name.get(), name.length) != 0 || listen(socket.get(), SOMAXCONN) != 0)
    fail(errno, "cannot listen on the admin socket: {}", errno_text(errno));
  return socket;
}

Descriptor connect_to(const ControlAddress& address) {
  Descriptor socket = new_socket(SOCK_NONBLOCK);
  const SocketName name(address);
  if (connect(socket.get(), name.get(), name.length) != 0 || fcntl(socket.get(), F_SETFL, 0) != 0)
    return Descriptor();
  return socket;
}

ucred peer_of(const Descriptor& socket) {
  ucred peer{};
  socklen_t size = sizeof peer;
  if (getsockopt(socket.get(), SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0)
    fail(errno, "cannot tell who is on the admin socket: {}", errno_text(errno));
  return peer;
}

bool send_message(const Descriptor& socket, std::string_view bytes) {
  const auto size = static_cast<uint32_t>(bytes.size());
  const std::string message = std::string(reinterpret_cast<const char*>(&size), sizeof size).append(bytes);
  for (size_t done = 0; done < message.size();) {
    const ssize_t sent = send(socket.get(), message.data() + done, message.size() - done, MSG_NOSIGNAL);
    if (sent < 0 && errno == EINTR) continue;
    if (sent <= 0) return false;
    done += sent;
  }
  return true;
}

std::optional<std::string> receive_message(const Descriptor& socket, size_t limit) {
  uint32_t size = 0;
  if (!receive_exactly(socket, reinterpret_cast<char*>(&size), sizeof size) || size > limit)
    return std::nullopt;
  std::string bytes(size, '\0');
  if (!receive_exactly(socket, bytes.data(), size)) return std::nullopt;
  return bytes;
}

}  // namespace terrace
