#include "tiering/disk/member_lock.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <csignal>
#include <filesystem>
#include <fstream>
#include <optional>
#include <sstream>
#include <vector>

#include "tiering/base/error.h"
#include "tiering/disk/label_files.h"

namespace terrace {
namespace {

// A filesystem without locks cannot be guarded, and is no reason to refuse the disk.
bool lock_file(int fd) { return flock(fd, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK; }

struct Locker {
  std::string process;
  bool on_this_device = false;  // never so on btrfs, which gives its files other device numbers
};

// Those who took a flock on an inode of this number. Processes outside our PID namespace do not show.
std::vector<Locker> lockers_of(const struct stat& directory) {
  const std::string device = fmt::format("{:02x}:{:02x}:", major(directory.st_dev), minor(directory.st_dev));
  std::vector<Locker> lockers;
  std::ifstream table("/proc/locks");
  for (std::string line; std::getline(table, line);) {
    std::string skipped;
    std::string kind;
    std::string process;
    std::string file;
    std::istringstream(line) >> skipped >> kind >> skipped >> skipped >> process >> file;
    if (kind == "FLOCK" && file.ends_with(fmt::format(":{}", directory.st_ino)))
      lockers.push_back({process, file.starts_with(device)});
  }
  return lockers;
}

std::optional<uid_t> user_of(const std::string& process) {
  std::ifstream status("/proc/" + process + "/status");
  for (std::string line; std::getline(status, line);) {
    uid_t user = 0;
    if (line.starts_with("Uid:") && std::istringstream(line.substr(4)) >> user) return user;
  }
  return std::nullopt;
}

bool shows_a_lock(const std::filesystem::path& descriptor_info) {
  std::ifstream info(descriptor_info);
  for (std::string line; std::getline(info, line);) {
    if (line.starts_with("lock:")) return true;
  }
  return false;
}

// The root directories of many disks have one inode number. And a lock outlives the process that took it,
// whose id another may have by now. So we look at the process's own descriptors, where we may.
bool holds_lock(const Locker& locker, int directory) {
  const std::filesystem::path process = "/proc/" + locker.process;
  const std::filesystem::path ours = fmt::format("/proc/self/fd/{}", directory);
  std::error_code hidden;
  const std::vector<std::filesystem::path> files(std::filesystem::directory_iterator(process / "fd", hidden),
                                                 {});
  if (hidden) return locker.on_this_device;
  return std::ranges::any_of(files, [&](const std::filesystem::path& file) {
    std::error_code ignored;
    return shows_a_lock(process / "fdinfo" / file.filename()) &&
           std::filesystem::equivalent(file, ours, ignored);
  });
}

// The kernel grants a write lease only on a file that nobody else has open, in any container. Empty if it
// grants none here.
std::optional<bool> is_open_elsewhere(const Descriptor& file) {
  // Breaking the lease sends a signal, and this one does nothing.
  if (fcntl(file.get(), F_SETSIG, SIGURG) != 0) return std::nullopt;
  if (fcntl(file.get(), F_SETLEASE, F_WRLCK) != 0)
    return errno == EAGAIN ? std::optional(true) : std::nullopt;
  fcntl(file.get(), F_SETLEASE, F_UNLCK);
  return false;
}

// Every daemon keeps the label open.
bool is_locked_by_right(int directory, const Descriptor& label) {
  struct stat member {};
  if (fstat(directory, &member) != 0) return true;
  const std::vector<Locker> lockers = lockers_of(member);
  for (const Locker& locker : lockers) {
    const std::optional<uid_t> user = user_of(locker.process);
    const bool entitled = user == 0U || user == getuid() || user == member.st_uid;
    if (entitled && holds_lock(locker, directory)) return true;
  }
  return label && is_open_elsewhere(label).value_or(std::ranges::none_of(lockers, &Locker::on_this_device));
}

}  // namespace

bool MemberLock::take(int directory) {
  const MutexLock lock(mutex_);
  constexpr std::array kNames = {kSettledLabelFile, kProposedLabelFile};
  for (size_t i = 0; i < labels_.size(); ++i) {
    if (labels_.at(i)) continue;
    Descriptor label(openat(directory, kNames.at(i), O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK));
    if (!label && is_host_shortage(errno)) fail_errno("lock", kNames.at(i));
    if (label && !lock_file(label.get())) return taken_;
    labels_.at(i) = std::move(label);
  }
  has_directory_ = has_directory_ || lock_file(directory);
  taken_ = taken_ || has_directory_ || !is_locked_by_right(directory, labels_.front());
  return taken_;
}

}  // namespace terrace
