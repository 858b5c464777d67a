#include "tools/terrace/file_copy.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <linux/limits.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/statfs.h>
#include <sys/xattr.h>

#include <algorithm>
#include <array>
#include <map>
#include <memory>
#include <sstream>

#include "fs/tree/snapshot_nodes.h"
#include "tiering/base/error.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"

namespace terrace::cli {
namespace {

using XattrValues = std::map<std::string, std::string>;

// For the calls that take no directory.
std::string path_through_proc(const Place& place) {
  return fmt::format("/proc/self/fd/{}/{}", place.directory, place.name);
}

std::string xattr_of(const Place& place, const std::string& name) {
  std::array<char, XATTR_SIZE_MAX> value;
  const ssize_t size = lgetxattr(path_through_proc(place).c_str(), name.c_str(), value.data(), value.size());
  if (size < 0) fail_errno("read the xattrs of", place.path);
  return {value.data(), static_cast<size_t>(size)};
}

// These say how one filesystem keeps a file, and mean nothing on another.
bool belongs_to_filesystem(std::string_view xattr) {
  return xattr == "security.selinux" || xattr.starts_with("btrfs.") || xattr.starts_with("bcachefs");
}

XattrValues xattrs_of(const Place& place) {
  std::array<char, XATTR_LIST_MAX> names;
  const ssize_t size = llistxattr(path_through_proc(place).c_str(), names.data(), names.size());
  if (size < 0 && errno != EOPNOTSUPP) fail_errno("list the xattrs of", place.path);
  XattrValues values;
  for (ssize_t at = 0; at < size;) {
    const std::string name = names.data() + at;
    if (!belongs_to_filesystem(name) && name != kUnfinishedXattr) values[name] = xattr_of(place, name);
    at += std::ssize(name) + 1;
  }
  return values;
}

XattrValues original_xattrs(const Place& from, const Original& original) {
  XattrValues values = xattrs_of(from);
  if (!original.capabilities.empty()) values[std::string(kCapabilityXattr)] = original.capabilities;
  return values;
}

// The host gives these to new files by itself, and they are not ours to take away.
bool is_hosts_label(const std::string& xattr, const XattrValues& wanted) {
  return xattr.starts_with("security.") && xattr != kCapabilityXattr && !wanted.contains(xattr);
}

std::string target_of(const Place& link) {
  std::array<char, PATH_MAX + 1> target{};
  if (readlinkat(link.directory, link.name.c_str(), target.data(), PATH_MAX) < 0)
    fail_errno("read", link.path);
  return target.data();
}

void copy_contents(const Place& from, off_t size, const Place& to, const CopyWatcher& watch) {
  const Descriptor source = open_to_read(from);
  const Descriptor target(
      openat(to.directory, to.name.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR));
  if (!target) fail_errno("make", to.path);
  std::vector<char> buffer(std::min<uint64_t>(size, kMiB));
  for (off_t at = 0, data_end = 0; at < size;) {
    if (at >= data_end) {
      at = lseek(source.get(), at, SEEK_DATA);
      if (at < 0 && errno == ENXIO) break;
      if (at < 0 || (data_end = lseek(source.get(), at, SEEK_HOLE)) < 0) fail_errno("read", from.path);
    }
    if (watch) watch(target, static_cast<uint64_t>(at));
    // Within the pool this shares the bytes. It fails for a target on another filesystem.
    off_t target_at = at;
    if (copy_file_range(source.get(), &at, target.get(), &target_at, data_end - at, 0) > 0) continue;
    const ssize_t got =
        pread(source.get(), buffer.data(), std::min<size_t>(buffer.size(), data_end - at), at);
    if (got == 0) fail(EBUSY, "it has changed while it was copied");
    if (got < 0) fail_errno("read", from.path);
    const ssize_t written = pwrite(target.get(), buffer.data(), got, at);
    if (written <= 0) fail_errno("write", to.path);
    at += written;
  }
  if (lseek(target.get(), 0, SEEK_END) != size && ftruncate(target.get(), size) != 0)
    fail_errno("write", to.path);
}

}  // namespace

std::optional<struct stat> Place::status() const {
  struct stat found {};
  if (fstatat(directory, name.c_str(), &found, AT_SYMLINK_NOFOLLOW) == 0) return found;
  if (errno != ENOENT && errno != ENOTDIR) fail_errno("examine", path);
  return std::nullopt;
}

Descriptor Place::open_directory() const {
  Descriptor opened(openat(directory, name.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
  if (!opened) fail_errno("open", path);
  return opened;
}

Original original_of(const Place& place) {
  const std::optional<struct stat> status = place.status();
  if (!status) fail_errno("examine", place.path);
  Original original{*status};
  std::istringstream withheld(xattr_of(place, std::string(kWithheldXattr)));
  (withheld >> original.status.st_mode >> original.status.st_rdev).ignore();
  original.capabilities.assign(std::istreambuf_iterator<char>(withheld), {});
  return original;
}

Descriptor open_to_read(const Place& place, int more_flags) {
  const int flags = O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC;
  Descriptor file(openat(place.directory, place.name.c_str(), flags | O_NOATIME | more_flags));
  if (!file && (errno == EPERM || errno == EINVAL))
    file = Descriptor(openat(place.directory, place.name.c_str(), flags));
  if (!file) fail_errno("read", place.path);
  return file;
}

void require_no_flags(const Place& place, const struct stat& status) {
  if (!S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode)) return;
  const Descriptor file(
      openat(place.directory, place.name.c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
  uint32_t flags = 0;
  if (file && ioctl(file.get(), FS_IOC_GETFLAGS, &flags) == 0 &&
      (flags & (FS_IMMUTABLE_FL | FS_APPEND_FL)) != 0)
    fail(EPERM, "{} is immutable or append-only: 'chattr -ia' lifts that", quote(place.path));
}

std::vector<std::string> names_in(const Place& directory) {
  const std::unique_ptr<DIR, int (*)(DIR*)> listing(
      fdopendir(fcntl(open_to_read(directory, O_DIRECTORY).get(), F_DUPFD_CLOEXEC, 0)), closedir);
  if (!listing) fail_errno("list", directory.path);
  std::vector<std::string> names;
  errno = 0;
  while (const dirent* entry = readdir(listing.get())) {
    if (const std::string_view name = entry->d_name; name != "." && name != "..") names.emplace_back(name);
    errno = 0;
  }
  if (errno != 0) fail_errno("list", directory.path);
  return names;
}

void copy_node(const Place& from, const Original& original, const Place& to, const CopyWatcher& watch) {
  const struct stat& status = original.status;
  if (S_ISREG(status.st_mode)) return copy_contents(from, status.st_size, to, watch);
  const int result = S_ISLNK(status.st_mode)
                         ? symlinkat(target_of(from).c_str(), to.directory, to.name.c_str())
                         : mknodat(to.directory, to.name.c_str(),
                                   (status.st_mode & S_IFMT) | S_IRUSR | S_IWUSR, status.st_rdev);
  if (result != 0) fail_errno("make", to.path);
}

// In this order, because a new owner drops setuid and capabilities, and an ACL changes the mode.
void copy_attributes(const Place& from, const Original& original, const Place& to) {
  const struct stat& status = original.status;
  const bool has_owner =
      fchownat(to.directory, to.name.c_str(), status.st_uid, status.st_gid, AT_SYMLINK_NOFOLLOW) == 0;
  if (!has_owner && (errno != EPERM || geteuid() == 0)) fail_errno("set the owner of", to.path);
  const std::string path = path_through_proc(to);
  const XattrValues wanted = original_xattrs(from, original);
  for (const auto& entry : xattrs_of(to)) {
    if (wanted.contains(entry.first) || is_hosts_label(entry.first, wanted)) continue;
    if (lremovexattr(path.c_str(), entry.first.c_str()) != 0) fail_errno("set the xattrs of", to.path);
  }
  for (const auto& [name, value] : wanted) {
    if (lsetxattr(path.c_str(), name.c_str(), value.data(), value.size(), 0) != 0)
      fail_errno("set the xattrs of", to.path);
  }
  const mode_t mode = status.st_mode & (has_owner ? ALLPERMS : ACCESSPERMS | S_ISVTX);
  if (!S_ISLNK(status.st_mode) && fchmodat(to.directory, to.name.c_str(), mode, AT_SYMLINK_NOFOLLOW) != 0)
    fail_errno("set the mode of", to.path);
  const std::array times = {status.st_atim, status.st_mtim};
  if (utimensat(to.directory, to.name.c_str(), times.data(), AT_SYMLINK_NOFOLLOW) != 0)
    fail_errno("set the times of", to.path);
}

bool has_attributes(const Place& from, const Original& original, const Place& to) {
  const std::optional<struct stat> present = to.status();
  if (!present || present->st_mode != original.status.st_mode || present->st_uid != original.status.st_uid ||
      present->st_gid != original.status.st_gid)
    return false;
  const XattrValues wanted = original_xattrs(from, original);
  XattrValues found = xattrs_of(to);
  std::erase_if(found, [&](const auto& entry) { return is_hosts_label(entry.first, wanted); });
  return found == wanted;
}

bool has_contents(const Place& from, const Original& original, const Place& to) {
  if (S_ISLNK(original.status.st_mode)) return target_of(from) == target_of(to);
  if (!S_ISREG(original.status.st_mode)) return to.status().value().st_rdev == original.status.st_rdev;
  // Only FUSE takes direct reads that are not aligned.
  struct statfs target {};
  const bool is_fuse = fstatfs(to.directory, &target) == 0 && target.f_type == FUSE_SUPER_MAGIC;
  const std::array files = {open_to_read(from), open_to_read(to, is_fuse ? O_DIRECT : 0)};
  std::array<std::vector<char>, 2> buffers;
  for (off_t at = 0;; at += std::ssize(buffers[0])) {
    const off_t old_data = lseek(files[0].get(), at, SEEK_DATA);
    const int old_errno = errno;
    const off_t data = lseek(files[1].get(), at, SEEK_DATA);
    if (data < 0 && errno != ENXIO && errno != EIO) fail_errno("read", to.path);
    if (old_data > at && data > at) at = std::min(old_data, data);
    if (old_data < 0 && data < 0 && old_errno == ENXIO && errno == ENXIO) return true;
    for (size_t i = 0; i < files.size(); ++i) {
      buffers.at(i).resize(std::min<uint64_t>(original.status.st_size, kMiB));
      const ssize_t got = pread(files.at(i).get(), buffers.at(i).data(), buffers.at(i).size(), at);
      // A copy that is damaged differs. Any other error says nothing about it.
      if (got < 0 && (i == 0 || errno != EIO)) fail_errno("read", i == 0 ? from.path : to.path);
      if (got <= 0) return false;
      buffers.at(i).resize(got);
    }
    if (buffers[0] != buffers[1]) return false;
  }
}

}  // namespace terrace::cli
