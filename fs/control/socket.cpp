#include "fs/control/socket.h"

#include <fcntl.h>
#include <sys/un.h>

#include <algorithm>
#include <cstddef>
#include <sstream>

#include "fs/control/listening_sockets.h"
#include "tiering/base/error.h"
#include "tiering/base/random.h"

namespace terrace {
namespace {

constexpr std::string_view kAddressPrefix = "terrace ";

std::string name_of(const ControlAddress& address) {
  return fmt::format("{}{} {} {}", kAddressPrefix, address.device, address.pool, address.token);
}

struct SocketName {
  explicit SocketName(const ControlAddress& address) {
    const size_t start = address.file.empty() ? 1 : 0;
    const size_t copied = (address.file.empty() ? name_of(address) : address.file)
                              .copy(&raw.sun_path[start], sizeof raw.sun_path - 1);
    length = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + start + copied);
  }
  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&raw); }

  sockaddr_un raw{.sun_family = AF_UNIX};
  socklen_t length = 0;
};

Descriptor new_socket() {
  Descriptor made(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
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

uint64_t new_token() {
  constexpr int kRandomBits = 24;
  const auto since_boot = std::chrono::steady_clock::now().time_since_epoch();
  const uint64_t milliseconds = std::chrono::floor<std::chrono::milliseconds>(since_boot).count();
  return milliseconds << kRandomBits | system_seed() >> (64 - kRandomBits);
}

std::vector<ControlAddress> list_addresses() {
  std::vector<ControlAddress> addresses;
  for (const ListeningSocket& socket : list_listening_sockets(kAddressPrefix)) {
    ControlAddress address{.user = socket.user};
    std::istringstream words(socket.name.substr(kAddressPrefix.size()));
    if (words >> address.device >> address.pool >> address.token && name_of(address) == socket.name)
      addresses.push_back(address);
  }
  return addresses;
}

Descriptor listen_at(const ControlAddress& address) {
  Descriptor socket = new_socket();
  const SocketName name(address);
  if (bind(socket.get(), name.get(), name.length) != 0 || listen(socket.get(), SOMAXCONN) != 0)
    fail(errno, "cannot listen on the admin socket: {}", errno_text(errno));
  return socket;
}

Descriptor connect_to(const ControlAddress& address, Duration patience) {
  Descriptor socket = new_socket();
  // An address has room for only a short path.
  const Descriptor file(address.file.empty() ? -1
                                             : open(address.file.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC));
  const SocketName name(file ? ControlAddress{.file = fmt::format("/proc/self/fd/{}", file.get())} : address);
  // The limit on sending covers connecting too. Zero would mean no limit, and so would not do.
  const int64_t micros = std::max<int64_t>(std::chrono::ceil<std::chrono::microseconds>(patience).count(), 1);
  const timeval limit{.tv_sec = micros / 1'000'000, .tv_usec = micros % 1'000'000};
  const timeval none{};
  setsockopt(socket.get(), SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
  while (connect(socket.get(), name.get(), name.length) != 0) {
    if (errno != EINTR) return Descriptor();
  }
  setsockopt(socket.get(), SOL_SOCKET, SO_SNDTIMEO, &none, sizeof none);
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
