#include "fs/control/client.h"

#include <poll.h>
#include <sys/syscall.h>

#include <algorithm>
#include <csignal>
#include <utility>

#include "fs/control/socket_files.h"
#include "tiering/base/error.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"

namespace terrace {
namespace {

void throw_any_error(const Json& reply) {
  if (reply.contains("error")) throw Error(reply.at("code").get<int>(), reply.at("error").get<std::string>());
}

bool is_trusted(uid_t user, const MountEntry& mount) { return user == 0 || user == mount.owner; }

// The addresses for this mount, less those that the kernel shows to be another user's. The newest is first:
// a daemon whose mount has gone may not have noticed yet, and its device number may be in use again.
std::vector<ControlAddress> candidates_for(const MountEntry& mount) {
  const auto is_anothers = [&](const ControlAddress& address) {
    return address.device != mount.device || (address.user && !is_trusted(*address.user, mount));
  };
  std::vector<ControlAddress> found = list_socket_files(mount.device, mount.owner);
  std::erase_if(found, is_anothers);
  // The first release's daemon has no file, nor has one without a directory for it.
  const size_t files = found.size();
  for (int tries = 0; found.size() == files && tries < (files == 0 ? 3 : 1); ++tries)
    std::ranges::remove_copy_if(list_addresses(), std::back_inserter(found), is_anothers);
  std::ranges::stable_sort(found, std::greater(), &ControlAddress::token);
  return found;
}

struct Contact {
  uint64_t token = 0;
  Descriptor socket;
};

// Other users can fill the daemon's queue, so we wait for a place in it. They can also keep the queue of an
// imitation full for ever, so where we cannot tell which is which, we try each in turn.
std::optional<Contact> contact_daemon(const MountEntry& mount) {
  using namespace std::chrono_literals;
  const SystemClock clock;
  for (const Duration end = clock.steady() + 1min; clock.steady() < end;) {
    bool crowded = false;
    for (const ControlAddress& address : candidates_for(mount)) {
      Descriptor socket = connect_to(address, address.user ? Duration(1s) : Duration{});
      if (socket && is_trusted(peer_of(socket).uid, mount)) return Contact{address.token, std::move(socket)};
      crowded = crowded || (!socket && errno == EAGAIN);
    }
    if (!crowded || is_dead(mount)) break;
  }
  return std::nullopt;
}

bool becomes_readable(const Descriptor& socket, Duration limit) {
  pollfd readable{socket.get(), POLLIN, 0};
  return poll(&readable, 1, static_cast<int>(std::chrono::ceil<std::chrono::milliseconds>(limit).count())) >
         0;
}

}  // namespace

bool is_served(const MountEntry& mount) {
  const std::vector<ControlAddress> candidates = candidates_for(mount);
  return !candidates.empty() && (candidates.front().user || contact_daemon(mount));
}

ControlClient::ControlClient(MountEntry mount) : mount_(std::move(mount)) {
  if (std::optional<Contact> contact = contact_daemon(mount_)) {
    token_ = contact->token;
    socket_ = std::move(contact->socket);
    process_ = Descriptor(static_cast<int>(syscall(SYS_pidfd_open, peer_of(socket_).pid, 0)));
    return;
  }
  if (is_dead(mount_)) {
    fail(ENOTCONN, "the daemon of {} has died. Mount the pool again, which also clears the dead mount",
         quote(mount_.mount_point));
  }
  fail(ECONNREFUSED,
       "cannot reach the daemon of {}: run this where it was mounted, or give the container its /run/terrace",
       quote(mount_.mount_point));
}

Json ControlClient::receive() {
  const std::optional<std::string> bytes = receive_message(socket_, kGiB);
  if (!bytes) fail(ENOTCONN, "the daemon of {} has gone: see its log", quote(mount_.mount_point));
  return Json::from_cbor(*bytes);
}

Json ControlClient::call(const ControlRequest& request, std::optional<Duration> limit) {
  // A daemon that will not take the request has left its reason to be read.
  send_message(socket_, encode_request(request));
  if (limit && !becomes_readable(socket_, *limit)) {
    fail(ETIMEDOUT, "the daemon of {} has not answered in {}", quote(mount_.mount_point),
         format_duration(*limit));
  }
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
    if (becomes_readable(socket_, std::chrono::milliseconds(100)) ||
        std::ranges::count(candidates_for(mount_), token_, &ControlAddress::token) == 0)
      return true;
  }
  return false;
}

bool ControlClient::has_spoken() const { return becomes_readable(socket_, {}); }

void ControlClient::ask_to_end() const {
  if (!process_)
    fail(ESRCH, "cannot signal the daemon of {}: run this outside any container", quote(mount_.mount_point));
  if (syscall(SYS_pidfd_send_signal, process_.get(), SIGTERM, nullptr, 0) != 0 && errno != ESRCH)
    fail_errno("signal the daemon of", mount_.mount_point);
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
