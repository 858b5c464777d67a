#include "tiering/offline/destination.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#include <algorithm>
#include <array>
#include <climits>
#include <filesystem>

#include "tiering/base/text.h"
#include "tiering/disk/label_files.h"

namespace terrace {
namespace {

namespace fs = std::filesystem;

const char* plain(const std::string& name) {
  if (!is_plain_name(name)) fail(EINVAL, "no file can be named {}", quote(name));
  return name.c_str();
}

Descriptor open_directory_at(int directory, const char* name) {
  Descriptor opened(::openat(directory, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
  if (!opened) fail_errno("open", name);
  return opened;
}

void require_outside_members(const fs::path& path, const Roster& roster) {
  for (fs::path above = path;; above = above.parent_path()) {
    std::error_code ignored;
    if (std::ranges::count(roster.members, above.string(), &MemberRecord::path) != 0 ||
        fs::exists(above / kSettledLabelFile, ignored) || fs::exists(above / kProposedLabelFile, ignored)) {
      fail(EINVAL, "cannot export to {}: it lies in the member {}. Name a directory on another disk",
           quote(path.string()), quote(above.string()));
    }
    if (above == above.parent_path()) return;
  }
}

void require_nothing_in(const fs::path& path) {
  for (const fs::directory_entry& entry : fs::directory_iterator(path)) {
    if (entry.path().filename() == kLostAndFound && fs::is_directory(entry.symlink_status())) {
      std::error_code closed_to_us;
      if (fs::is_empty(entry.path(), closed_to_us) || closed_to_us) continue;
    }
    fail(ENOTEMPTY, "cannot export to {}: it is not empty. Name a new or an empty directory",
         quote(path.string()));
  }
}

fs::path prepare_directory(const std::string& path, const Roster& roster) {
  try {
    fs::path resolved = fs::weakly_canonical(fs::absolute(path));
    if (!resolved.has_filename()) resolved = resolved.parent_path();
    require_outside_members(resolved, roster);
    if (::mkdir(resolved.c_str(), S_IRWXU) != 0 && errno != EEXIST) fail_errno("make", path);
    require_nothing_in(resolved);
    return resolved;
  } catch (const fs::filesystem_error& error) {
    fail(error.code().value(), "cannot export to {}: {}", quote(path), errno_text(error.code().value()));
  }
}

timespec to_timespec(const Timestamp& time) { return {time.seconds, time.nanoseconds}; }

Descriptor open_for_flags(const Descriptor& directory, const char* name) {
  return Descriptor(::openat(directory.get(), name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
}

int add_flags(const Descriptor& file, uint32_t flags) {
  uint32_t all = 0;
  if (!file || ::ioctl(file.get(), FS_IOC_GETFLAGS, &all) != 0) return -1;
  all |= flags & (kImmutable | kAppendOnly);
  return ::ioctl(file.get(), FS_IOC_SETFLAGS, &all);
}

}  // namespace

bool is_plain_name(std::string_view name) {
  return !name.empty() && name.size() <= NAME_MAX && name != "." && name != ".." &&
         name.find_first_of(std::string_view("/\0", 2)) == std::string_view::npos;
}

Destination::Destination(const std::string& path, const Roster& roster)
    : top_(open_directory_at(AT_FDCWD, prepare_directory(path, roster).c_str())),
      current_(open_directory_at(top_.get(), ".")) {
  // Some filesystems have no owners, modes or ACLs; set_attributes() tells of that later.
  if (::fchown(top_.get(), ::geteuid(), static_cast<gid_t>(-1)) == 0) ::fchmod(top_.get(), S_IRWXU);
  ::fremovexattr(top_.get(), "system.posix_acl_default");
}

bool Destination::has(const std::string& name) const {
  struct stat status {};
  return ::fstatat(current_.get(), plain(name), &status, AT_SYMLINK_NOFOLLOW) == 0;
}

Descriptor Destination::create_file(const std::string& name) {
  Descriptor file(
      ::openat(current_.get(), plain(name), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR));
  if (!file) fail_errno("create", name);
  return file;
}

void Destination::create_special(const std::string& name, const Inode& inode) {
  const uint32_t type = inode.mode & S_IFMT;
  if (!S_ISLNK(type) && !S_ISCHR(type) && !S_ISBLK(type) && !S_ISFIFO(type) && !S_ISSOCK(type))
    fail(EINVAL, "the catalog gives it no known type");
  const int result = S_ISLNK(type)
                         ? ::symlinkat(inode.target.c_str(), current_.get(), plain(name))
                         : ::mknodat(current_.get(), plain(name), type | S_IRUSR | S_IWUSR, inode.device);
  if (result != 0) fail_errno("create", name);
}

void Destination::enter(const std::string& name) {
  // The empty one that a new filesystem comes with gives way.
  if (depth_ == 0 && name == kLostAndFound) ::unlinkat(top_.get(), kLostAndFound, AT_REMOVEDIR);
  if (::mkdirat(current_.get(), plain(name), S_IRWXU) != 0) fail_errno("create", name);
  current_ = open_directory_at(current_.get(), name.c_str());
  ++depth_;
}

void Destination::leave() {
  if (depth_ == 0) fail(EINVAL, "cannot leave the destination");
  current_ = open_directory_at(current_.get(), "..");
  --depth_;
}

// Without RENAME_NOREPLACE, which network filesystems lack.
void Destination::rename(const std::string& from, const std::string& to) {
  if (has(to)) fail(EEXIST, "the name {} is taken", quote(to));
  if (::renameat(current_.get(), plain(from), current_.get(), to.c_str()) != 0) fail_errno("create", to);
}

void Destination::remove(const std::string& name) {
  if (::unlinkat(current_.get(), plain(name), 0) != 0) fail_errno("remove", name);
}

std::vector<std::string> Destination::set_attributes(const std::string& name, const Inode& inode,
                                                     Xattrs xattrs) {
  const char* const file = name == "." ? "." : plain(name);
  std::vector<std::string> failures;
  const auto attempt = [&](int result, const char* what, std::string_view which = {}) {
    if (result == 0) return true;
    const std::string reason = errno_text(errno);
    failures.push_back(fmt::format("{}{} ({})", what, which.empty() ? "" : quote(which), reason));
    return false;
  };
  const bool owned =
      attempt(::fchownat(current_.get(), file, inode.uid, inode.gid, AT_SYMLINK_NOFOLLOW), "its owner");
  // An ACL may take away the permission that the others need.
  std::stable_partition(xattrs.begin(), xattrs.end(),
                        [](const auto& xattr) { return !xattr.first.starts_with("system."); });
  const std::string path = xattrs.empty() ? "" : fmt::format("/proc/self/fd/{}/{}", current_.get(), file);
  for (const auto& [key, value] : xattrs)
    attempt(::lsetxattr(path.c_str(), key.c_str(), value.data(), value.size(), 0), "its xattr ", key);
  const std::array times = {to_timespec(inode.accessed), to_timespec(inode.modified)};
  attempt(::utimensat(current_.get(), file, times.data(), AT_SYMLINK_NOFOLLOW), "its times");
  const uint32_t mode = inode.mode & (owned ? ALLPERMS : ALLPERMS & ~(S_ISUID | S_ISGID));
  if (!S_ISLNK(inode.mode)) attempt(::fchmodat(current_.get(), file, mode, 0), "its mode");
  if (inode.flags != 0 && (S_ISDIR(inode.mode) || (S_ISREG(inode.mode) && inode.links <= 1)))
    attempt(add_flags(open_for_flags(current_, file), inode.flags), "its chattr flags");
  return failures;
}

bool Destination::hold_link(const std::string& name, const std::string& directory, const std::string& key,
                            uint32_t flags) {
  if (!links_) {
    if (::mkdirat(top_.get(), plain(directory), S_IRWXU) != 0) return false;
    links_ = open_directory_at(top_.get(), directory.c_str());
    links_name_ = directory;
  }
  if (::linkat(current_.get(), plain(name), links_.get(), plain(key), 0) != 0) return false;
  held_.emplace_back(key, flags);
  return true;
}

bool Destination::link_held(const std::string& key, const std::string& name) {
  return ::linkat(links_.get(), plain(key), current_.get(), plain(name), 0) == 0;
}

std::vector<std::string> Destination::release_links() {
  std::vector<std::string> lacking;
  for (const auto& [key, flags] : std::exchange(held_, {})) {
    const Descriptor file = flags != 0 ? open_for_flags(links_, key.c_str()) : Descriptor();
    ::unlinkat(links_.get(), key.c_str(), 0);
    if (flags != 0 && add_flags(file, flags) != 0) lacking.push_back(key);
  }
  if (links_ && ::unlinkat(top_.get(), links_name_.c_str(), AT_REMOVEDIR) != 0)
    fail_errno("remove", links_name_);
  return lacking;
}

void Destination::finish() {
  if (::syncfs(top_.get()) != 0 || ::fsync(top_.get()) != 0)
    fail(errno, "cannot make the exported files durable: {}", errno_text(errno));
}

void write_at(const Descriptor& file, uint64_t offset, Bytes bytes) {
  while (!bytes.empty()) {
    const ssize_t written = ::pwrite(file.get(), bytes.data(), bytes.size(), static_cast<off_t>(offset));
    if (written < 0 && errno == EINTR) continue;
    if (written < 0) fail(errno, "cannot write the copy: {}", errno_text(errno));
    offset += written;
    bytes = bytes.subspan(written);
  }
}

}  // namespace terrace
