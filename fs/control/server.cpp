#include "fs/control/server.h"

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

ControlServer::ControlServer(const ControlAddress& address, Handler handler)
    : handler_(std::move(handler)), listener_(listen_at(address)), acceptor_([this] { accept_all(); }) {}

void ControlServer::accept_all() {
  while (!stopping_) {
    Descriptor socket(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
    if (!socket) {
      // Out of descriptors, perhaps.
      if (!stopping_) std::this_thread::sleep_for(std::chrono::milliseconds(20));
      continue;
    }
    try {
      admit(std::move(socket));
    } catch (const std::exception& error) {
      log_warning("cannot serve a terrace command: {}", error.what());
    }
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
