// HTTP for GET and HEAD, over libmicrohttpd, with bounds on what a client can take.
#pragma once

#include <sys/socket.h>

#include <functional>
#include <map>
#include <optional>
#include <string>

#include "tiering/base/clock.h"
#include "tiering/base/descriptor.h"
#include "tiering/base/mutex.h"

struct MHD_Daemon;

namespace terrace::cli {

// An IP address and a port.
struct Endpoint {
  sockaddr_storage address{};

  // "127.0.0.1:7377", "[::1]:7377" or "localhost:7377". Throws EINVAL.
  static Endpoint parse(std::string_view text);
  // As a URL has it: IPv6 in brackets.
  std::string host() const;
  uint16_t port() const;
};
bool is_loopback_host(std::string_view host);

struct HttpRequest {
  std::string path;
  std::map<std::string, std::string> query;
  std::string host;                   // in lower case, without the port
  std::string own_address;            // that it came to, as Endpoint::host() gives it
  std::optional<std::string> secret;  // a bearer token, or the password of Basic authentication
  bool is_forwarded = false;          // a proxy says so
};

struct HttpResponse {
  unsigned status = 200;
  std::string type = "text/plain; charset=utf-8";
  std::string body;
  bool asks_for_password = false;
};

class HttpServer {
 public:
  // It is called on a thread for each connection.
  using Handler = std::function<HttpResponse(const HttpRequest&)>;
  // Throws if it cannot listen there.
  HttpServer(const Endpoint& endpoint, Handler handler);
  ~HttpServer();

  // With the port that was chosen, if it was given as 0.
  const Endpoint& endpoint() const { return endpoint_; }
  // Call it every second. The library's own timeout starts again with each byte.
  void end_slow_connections();

 private:
  struct Callbacks;
  struct Connection {
    Descriptor socket;  // a duplicate, so that its number is not used again under us
    Duration deadline{};
  };

  const Handler handler_;
  Endpoint endpoint_;
  Mutex mutex_;
  std::map<const void*, Connection> connections_ GUARDED_BY(mutex_);
  MHD_Daemon* daemon_ = nullptr;
};

}  // namespace terrace::cli
