#include "fs/control/server.h"

#include <poll.h>

#include <array>
#include <utility>

#include "tiering/base/log.h"

namespace terrace {
namespace {

Json error_reply(const Error& error) { return {{"error", error.what()}, {"code", error.code()}}; }

bool send_reply(const Descriptor& socket, const Json& reply) {
  std::string bytes;
  Json::to_cbor(reply, bytes);
  return send_message(socket, bytes);
}

}  // namespace

ControlServer::ControlServer(const ControlAddress& address, Descriptor directory, Handler handler)
    : handler_(std::move(handler)), listener_(listen_at(address)) {
  try {
    if (directory) file_.emplace(std::move(directory), address);
  } catch (const Error& error) {
    log_warning("commands in other network namespaces will not reach this pool: {}", error.what());
  }
  acceptor_ = std::thread([this] { accept_all(); });
}

void ControlServer::accept_all() {
  std::array<pollfd, 2> listeners{
      {{listener_.get(), POLLIN}, {file_ ? file_->listener().get() : -1, POLLIN}}};
  while (!stopping_) {
    if (poll(listeners.data(), listeners.size(), -1) <= 0) continue;
    for (const pollfd& listener : listeners) {
      if (listener.revents != 0 && !stopping_) accept_from(listener.fd);
    }
  }
}

void ControlServer::accept_from(int listener) {
  Descriptor socket(accept4(listener, nullptr, nullptr, SOCK_CLOEXEC));
  // Out of descriptors, perhaps.
  if (!socket) return std::this_thread::sleep_for(std::chrono::milliseconds(20));
  try {
    admit(std::move(socket));
  } catch (const std::exception& error) {
    log_warning("cannot serve a terrace command: {}", error.what());
  }
}

void ControlServer::admit(Descriptor socket) {
  constexpr size_t kMaxConnections = 256;
  connections_.remove_if([](Connection& connection) {
    if (connection.thread.joinable() && connection.ended) connection.thread.join();
    return !connection.thread.joinable();
  });
  // A client that does not read must not hold up the unmount.
  const timeval patience{.tv_sec = 10};
  setsockopt(socket.get(), SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
  if (const uid_t uid = peer_of(socket).uid; uid != 0 && uid != geteuid()) {
    send_reply(socket, error_reply({EACCES, "only root and the user who mounted the pool may manage it"}));
  } else if (connections_.size() >= kMaxConnections) {
    send_reply(socket, error_reply({EAGAIN, "too many terrace commands are running on this pool"}));
  } else {
    Connection& connection = connections_.emplace_back();
    connection.socket = std::move(socket);
    connection.thread = std::thread([this, &connection] { serve(connection); });
  }
}

void ControlServer::serve(Connection& connection) {
  while (const std::optional<std::string> bytes = receive_message(connection.socket, kMaxRequestBytes)) {
    Json reply;
    try {
      reply = {{"result", handler_(parse_request(*bytes))}};
    } catch (const Error& error) {
      reply = error_reply(error);
    } catch (const std::exception& error) {
      reply = error_reply({EIO, error.what()});
    }
    if (!send_reply(connection.socket, reply)) break;
  }
  if (!stopping_) shutdown(connection.socket.get(), SHUT_RDWR);
  connection.ended = true;
}

void ControlServer::stop() {
  if (stopping_.exchange(true)) return;
  shutdown(listener_.get(), SHUT_RDWR);
  acceptor_.join();
  listener_ = Descriptor();
  file_.reset();
  for (const Connection& connection : connections_) shutdown(connection.socket.get(), SHUT_RD);
  for (Connection& connection : connections_) {
    if (connection.thread.joinable()) connection.thread.join();
  }
}

void ControlServer::say_closed(const std::optional<Error>& failure) {
  Json reply = failure ? error_reply(*failure) : Json::object();
  reply["closed"] = true;
  for (const Connection& connection : connections_) send_reply(connection.socket, reply);
}

}  // namespace terrace
