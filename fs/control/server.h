// The daemon's end of the admin socket. It admits root and our own user. Each connection has a thread,
// so a request that hangs holds up no other.
//
// A reply is CBOR: {"result": …}, or {"error": words, "code": errno}. The last one also has "closed".
#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <optional>
#include <thread>

#include "fs/control/json.h"
#include "fs/control/request.h"
#include "fs/control/socket_files.h"
#include "tiering/base/error.h"

namespace terrace {

class ControlServer {
 public:
  using Handler = std::function<Json(const ControlRequest&)>;
  // With a `directory`, it also listens on a file there.
  ControlServer(const ControlAddress& address, Descriptor directory, Handler handler);
  ~ControlServer() { stop(); }

  // Gives up the address, and waits for the requests that have begun. Clients stay connected.
  void stop();
  // After stop(): tells the clients how the pool's closing went.
  void say_closed(const std::optional<Error>& failure);

 private:
  struct Connection {
    Descriptor socket;
    std::thread thread;
    std::atomic<bool> ended = false;
  };
  void accept_all();
  void accept_from(int listener);
  void admit(Descriptor socket);
  void serve(Connection& connection);

  const Handler handler_;
  Descriptor listener_;
  std::optional<SocketFile> file_;
  std::atomic<bool> stopping_ = false;
  std::list<Connection> connections_;  // the acceptor's, while it runs
  std::thread acceptor_;
};

}  // namespace terrace
