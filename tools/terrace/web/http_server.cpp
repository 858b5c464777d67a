#include "tools/terrace/web/http_server.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <microhttpd.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "fs/control/request.h"
#include "tiering/base/error.h"
#include "tiering/base/text.h"

namespace terrace::cli {
namespace {

// For a request and its answer. Each connection has only one.
constexpr Duration kConnectionTime = std::chrono::seconds(15);
constexpr unsigned kMostConnections = 128;
constexpr size_t kMostHeaderBytes = 16384;

sockaddr* as_address(Endpoint& endpoint) { return reinterpret_cast<sockaddr*>(&endpoint.address); }

Endpoint own_end_of(int socket) {
  Endpoint endpoint;
  socklen_t size = sizeof endpoint.address;
  getsockname(socket, as_address(endpoint), &size);
  return endpoint;
}

int socket_of(MHD_Connection* connection) {
  return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
}

std::string header_of(MHD_Connection* connection, const char* name) {
  const char* value = MHD_lookup_connection_value(connection, MHD_HEADER_KIND, name);
  return value != nullptr ? value : "";
}

std::optional<std::string> secret_of(MHD_Connection* connection) {
  constexpr std::string_view kBearer = "Bearer ";
  if (const std::string header = header_of(connection, "Authorization"); header.starts_with(kBearer))
    return header.substr(kBearer.size());
  char* password = nullptr;
  char* user = MHD_basic_auth_get_username_password(connection, &password);
  std::optional<std::string> secret =
      password != nullptr ? std::optional<std::string>(password) : std::nullopt;
  MHD_free(user);
  MHD_free(password);
  return secret;
}

HttpRequest read_request(MHD_Connection* connection, const char* path) {
  HttpRequest request{.path = path,
                      .host = header_of(connection, "Host"),
                      .own_address = own_end_of(socket_of(connection)).host(),
                      .secret = secret_of(connection)};
  if (const size_t colon = request.host.rfind(':');
      colon != std::string::npos && !request.host.ends_with(']'))
    request.host.resize(colon);
  std::ranges::transform(request.host, request.host.begin(),
                         [](unsigned char letter) { return std::tolower(letter); });
  for (const char* name : {"Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP"})
    request.is_forwarded = request.is_forwarded || !header_of(connection, name).empty();
  const auto add_argument = [](void* query, MHD_ValueKind, const char* key, const char* value) {
    static_cast<std::map<std::string, std::string>*>(query)->emplace(key, value != nullptr ? value : "");
    return MHD_YES;
  };
  MHD_get_connection_values(connection, MHD_GET_ARGUMENT_KIND, add_argument, &request.query);
  return request;
}

MHD_Result send_response(MHD_Connection* connection, HttpResponse answer) {
  MHD_Response* response =
      MHD_create_response_from_buffer(answer.body.size(), answer.body.data(), MHD_RESPMEM_MUST_COPY);
  if (response == nullptr) return MHD_NO;
  const auto add = [&](const char* name, const char* value) {
    MHD_add_response_header(response, name, value);
  };
  add("Content-Type", answer.type.c_str());
  add("Connection", "close");
  add("Cache-Control", "no-store");
  add("X-Content-Type-Options", "nosniff");
  add("Referrer-Policy", "no-referrer");
  add("Cross-Origin-Resource-Policy", "same-origin");
  add("Content-Security-Policy",
      "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'");
  if (answer.status == MHD_HTTP_METHOD_NOT_ALLOWED) add("Allow", "GET, HEAD");
  if (answer.status == MHD_HTTP_UNAUTHORIZED)
    add("WWW-Authenticate", answer.asks_for_password ? R"(Basic realm="Terrace")" : "Bearer");
  const MHD_Result queued = MHD_queue_response(connection, answer.status, response);
  MHD_destroy_response(response);
  return queued;
}

}  // namespace

Endpoint Endpoint::parse(std::string_view text) {
  const size_t colon = text.rfind(':');
  const std::string host(text.substr(0, colon));
  const uint64_t port = colon == std::string_view::npos
                            ? UINT64_MAX
                            : parse_whole_number(text.substr(colon + 1)).value_or(UINT64_MAX);
  Endpoint endpoint;
  sockaddr_in v4{.sin_family = AF_INET, .sin_port = htons(static_cast<uint16_t>(port))};
  sockaddr_in6 v6{.sin6_family = AF_INET6, .sin6_port = v4.sin_port};
  if (inet_pton(AF_INET, host == "localhost" ? "127.0.0.1" : host.c_str(), &v4.sin_addr) == 1) {
    std::memcpy(&endpoint.address, &v4, sizeof v4);
  } else if (host.starts_with('[') && host.ends_with(']') &&
             inet_pton(AF_INET6, host.substr(1, host.size() - 2).c_str(), &v6.sin6_addr) == 1) {
    std::memcpy(&endpoint.address, &v6, sizeof v6);
  }
  if (endpoint.address.ss_family == 0 || port > UINT16_MAX)
    fail(EINVAL, "{} is no address and port: write 127.0.0.1:7377, 0.0.0.0:7377 or [::]:7377", quote(text));
  return endpoint;
}

std::string Endpoint::host() const {
  std::array<char, INET6_ADDRSTRLEN> text{};
  if (address.ss_family == AF_INET)
    return inet_ntop(AF_INET, &reinterpret_cast<const sockaddr_in*>(&address)->sin_addr, text.data(),
                     text.size());
  const in6_addr& v6 = reinterpret_cast<const sockaddr_in6*>(&address)->sin6_addr;
  if (IN6_IS_ADDR_V4MAPPED(&v6)) return inet_ntop(AF_INET, &v6.s6_addr[12], text.data(), text.size());
  return fmt::format("[{}]", inet_ntop(AF_INET6, &v6, text.data(), text.size()));
}

// It lies at the same place in both kinds of address.
uint16_t Endpoint::port() const { return ntohs(reinterpret_cast<const sockaddr_in*>(&address)->sin_port); }

bool is_loopback_host(std::string_view host) {
  in_addr v4{};
  return host == "localhost" || host == "[::1]" ||
         (inet_pton(AF_INET, std::string(host).c_str(), &v4) == 1 &&
          ntohl(v4.s_addr) >> 24 == IN_LOOPBACKNET);
}

struct HttpServer::Callbacks {
  // It answers once the headers are there, so no body is ever read.
  static MHD_Result answer(void* server, MHD_Connection* connection, const char* path, const char* method,
                           const char* /*version*/, const char* /*body*/, size_t* /*size*/,
                           void** /*state*/) {
    try {
      if (method != std::string_view("GET") && method != std::string_view("HEAD"))
        return send_response(connection,
                             {.status = MHD_HTTP_METHOD_NOT_ALLOWED, .body = "This server only reads.\n"});
      return send_response(connection,
                           static_cast<HttpServer*>(server)->handler_(read_request(connection, path)));
    } catch (const std::exception&) {
      return MHD_NO;
    }
  }

  static void note(void* server, MHD_Connection* connection, void** /*state*/,
                   MHD_ConnectionNotificationCode what) {
    HttpServer& self = *static_cast<HttpServer*>(server);
    const MutexLock lock(self.mutex_);
    self.connections_.erase(connection);
    if (what == MHD_CONNECTION_NOTIFY_STARTED)
      self.connections_[connection] = {Descriptor(fcntl(socket_of(connection), F_DUPFD_CLOEXEC, 0)),
                                       SystemClock().steady() + kConnectionTime};
  }
};

HttpServer::HttpServer(const Endpoint& endpoint, Handler handler)
    : handler_(std::move(handler)), endpoint_(endpoint) {
  const Descriptor listener(
      socket(endpoint.address.ss_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  const int on = 1;
  if (!listener || setsockopt(listener.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) != 0 ||
      bind(listener.get(), as_address(endpoint_), sizeof endpoint_.address) != 0 ||
      listen(listener.get(), kMostConnections) != 0)
    fail(errno, "cannot listen on {}:{}: {}. Choose another with --listen", endpoint.host(), endpoint.port(),
         errno_text(errno));
  endpoint_ = own_end_of(listener.get());
  daemon_ = MHD_start_daemon(
      MHD_USE_THREAD_PER_CONNECTION | MHD_USE_INTERNAL_POLLING_THREAD | MHD_USE_POLL | MHD_USE_ITC, 0,
      nullptr, nullptr, &Callbacks::answer, this, MHD_OPTION_LISTEN_SOCKET,
      fcntl(listener.get(), F_DUPFD_CLOEXEC, 0), MHD_OPTION_NOTIFY_CONNECTION, &Callbacks::note, this,
      MHD_OPTION_CONNECTION_LIMIT, kMostConnections, MHD_OPTION_PER_IP_CONNECTION_LIMIT, kMostConnections / 2,
      MHD_OPTION_CONNECTION_MEMORY_LIMIT, kMostHeaderBytes, MHD_OPTION_END);
  if (daemon_ == nullptr) fail(EIO, "cannot start the web server");
}

HttpServer::~HttpServer() { MHD_stop_daemon(daemon_); }

void HttpServer::end_slow_connections() {
  const MutexLock lock(mutex_);
  for (const auto& entry : connections_) {
    if (SystemClock().steady() > entry.second.deadline) shutdown(entry.second.socket.get(), SHUT_RDWR);
  }
}

}  // namespace terrace::cli
