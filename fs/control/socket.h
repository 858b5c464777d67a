// The admin socket's address and messages.
//
// A daemon listens on a file (socket_files.h), and on an abstract address, which needs no directory but holds
// only within its network namespace. Each ends in a random number, so that nobody can take it first. Anyone
// can connect or imitate one: both sides check who the other is.
#pragma once

#include <sys/socket.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tiering/base/clock.h"
#include "tiering/base/descriptor.h"

namespace terrace {

struct ControlAddress {
  std::string device;  // of the mount
  uint64_t pool = 0;
  uint64_t token = 0;
  std::optional<uid_t> user;  // who listens there, if the kernel tells
  std::string file;           // empty for an abstract one
};

// Cannot be guessed, and is greater than the tokens that this host has made before.
uint64_t new_token();

// The abstract ones that somebody listens on. Any user can, so an address alone proves nothing.
std::vector<ControlAddress> list_addresses();
Descriptor listen_at(const ControlAddress& address);
// Waits up to `patience` for a place in the listener's queue. None if that fails, and errno is then EAGAIN
// if the queue stayed full.
Descriptor connect_to(const ControlAddress& address, Duration patience = {});
ucred peer_of(const Descriptor& socket);

// A message is its length in four bytes, and its bytes. False if the peer has gone.
bool send_message(const Descriptor& socket, std::string_view bytes);
// Empty if the peer has gone, or sends more than `limit`.
std::optional<std::string> receive_message(const Descriptor& socket, size_t limit);

}  // namespace terrace
