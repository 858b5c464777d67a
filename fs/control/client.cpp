#include "fs/control/client.h"

#include <poll.h>
#include <sys/syscall.h>

#include <algorithm>
#include <utility>

#include "tiering/base/error.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"

namespace terrace {
namespace {

void throw_any_error(const Json& reply) {
  if (reply.contains("error")) throw Error(reply.at("code").get<int>(), reply.at("error").get<std::string>());
}

}  // namespace

bool is_served(const MountEntry& mount) {
  return std::ranges::count(list_addresses(), mount.device, &ControlAddress::device) != 0;
}

ControlClient::ControlClient(MountEntry mount) : mount_(std::move(mount)) {
  for (const ControlAddress& address : list_addresses()) {
    Descriptor socket = address.device == mount_.device ? connect_to(address) : Descriptor();
    if (!socket) continue;
    const ucred peer = peer_of(socket);
    if (peer.uid != 0 && peer.uid != mount_.owner) continue;
    token_ = address.token;
    socket_ = std::move(socket);
    process_ = Descriptor(static_cast<int>(syscall(SYS_pidfd_open, peer.pid, 0)));
    return;
  }
  if (is_dead(mount_)) {
    fail(ENOTCONN, "the daemon of {} has died. Mount the pool again, which also clears the dead mount",
         quote(mount_.mount_point));
  }
  fail(ECONNREFUSED, "cannot reach the daemon of {}: run this outside any container, where it was mounted",
       quote(mount_.mount_point));
}

Json ControlClient::receive() {
  const std::optional<std::string> bytes = receive_message(socket_, kGiB);
  if (!bytes) fail(ENOTCONN, "the daemon of {} has gone: see its log", quote(mount_.mount_point));
  return Json::from_cbor(*bytes);
}

Json ControlClient::call(const ControlRequest& request) {
  // A daemon that will not take the request has left its reason to be read.
  send_message(socket_, encode_request(request));
  Json reply = receive();
  throw_any_error(reply);
  if (reply.contains("closed")) {
    fail(ESHUTDOWN, "{} has been unmounted. Any job carries on at the next mount", quote(mount_.mount_point));
  }
  return std::move(reply.at("result"));
}

bool ControlClient::await_closing(Duration limit) const {
  const SystemClock clock;
  for (const Duration end = clock.steady() + limit; clock.steady() < end;) {
    pollfd last_word{socket_.get(), POLLIN, 0};
    if (poll(&last_word, 1, 100) > 0 ||
        std::ranges::count(list_addresses(), token_, &ControlAddress::token) == 0)
      return true;
  }
  return false;
}

void ControlClient::await_exit() {
  const Json reply = receive();
  // Without a process to watch, as from another PID namespace, the socket's end is the last sign.
  pollfd gone{process_ ? process_.get() : socket_.get(), POLLIN, 0};
  while (poll(&gone, 1, -1) < 0 && errno == EINTR) {
  }
  throw_any_error(reply);
}

}  // namespace terrace
