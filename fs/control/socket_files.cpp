#include "fs/control/socket_files.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <sstream>

#include "tiering/base/error.h"

namespace terrace {
namespace {

std::string usual_socket_directory(uid_t user) {
  return user == 0 ? "/run/terrace" : fmt::format("/run/user/{}/terrace", user);
}

// Empty if none is.
std::string chosen_socket_directory() {
  const char* chosen = secure_getenv("TERRACE_RUN_DIR");
  return chosen != nullptr ? chosen : "";
}

// "0.53-POOL-TOKEN". With a colon, it could not be named to Docker.
std::string file_name_of(const ControlAddress& address) {
  std::string device = address.device;
  std::ranges::replace(device, ':', '.');
  return fmt::format("{}-{:x}-{:x}", device, address.pool, address.token);
}

// Live and dead ones.
std::vector<ControlAddress> sockets_in(const std::string& directory) {
  std::vector<ControlAddress> found;
  std::error_code failure;
  for (std::filesystem::directory_iterator next(directory, failure); !failure && next != end(next);
       next.increment(failure)) {
    ControlAddress address{.file = next->path()};
    std::istringstream words(next->path().filename());
    char dash = 0;
    struct stat status {};
    if (!(std::getline(words, address.device, '-') >> std::hex >> address.pool >> dash >> address.token) ||
        file_name_of(address) != next->path().filename() || lstat(address.file.c_str(), &status) != 0 ||
        !S_ISSOCK(status.st_mode))
      continue;
    std::ranges::replace(address.device, '.', ':');
    address.user = status.st_uid;
    found.push_back(address);
  }
  return found;
}

bool is_abandoned(const ControlAddress& address) { return !connect_to(address) && errno != EAGAIN; }

}  // namespace

Descriptor open_socket_directory() {
  const std::string chosen = chosen_socket_directory();
  const std::string directory = chosen.empty() ? usual_socket_directory(geteuid()) : chosen;
  mkdir(directory.c_str(), 0755);
  for (const ControlAddress& address : sockets_in(directory)) {
    if (is_abandoned(address) && errno == ECONNREFUSED) unlink(address.file.c_str());
  }
  return Descriptor(open(directory.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
}

std::vector<ControlAddress> list_socket_files(const std::string& device, uid_t owner) {
  std::vector<ControlAddress> found;
  for (const std::string& directory : {chosen_socket_directory(), usual_socket_directory(0),
                                       owner != 0 ? usual_socket_directory(owner) : ""}) {
    std::ranges::copy_if(
        sockets_in(directory), std::back_inserter(found),
        [&](const ControlAddress& address) { return address.device == device && !is_abandoned(address); });
  }
  return found;
}

// It gets its name only once it listens, or another daemon could take it for a dead one.
SocketFile::SocketFile(Descriptor directory, const ControlAddress& address)
    : directory_(std::move(directory)), name_(file_name_of(address)) {
  const std::string draft = "." + name_;
  listener_ = listen_at({.file = fmt::format("/proc/self/fd/{}/{}", directory_.get(), draft)});
  // The server decides who is let in, and tells the others why not.
  if (fchmodat(directory_.get(), draft.c_str(), 0666, 0) != 0 ||
      renameat(directory_.get(), draft.c_str(), directory_.get(), name_.c_str()) != 0)
    fail_errno("make", name_);
}

SocketFile::~SocketFile() { unlinkat(directory_.get(), name_.c_str(), 0); }

}  // namespace terrace
