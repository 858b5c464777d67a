#include "tiering/disk/posix_disk.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>

#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <filesystem>
#include <tuple>

#include "tiering/base/descriptor.h"
#include "tiering/base/error.h"
#include "tiering/base/log.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"
#include "tiering/disk/device.h"
#include "tiering/disk/label_files.h"
#include "tiering/disk/member_lock.h"
#include "tiering/disk/prompt_read.h"

namespace terrace {
namespace {

// How a file is read.
enum class Route {
  kCached,
  kDirect,
  // O_DIRECT was accepted, but some filesystems then use the page cache all the same.
  kDirectPerhaps,
  kCacheDropped,  // stands in for direct I/O where the filesystem has none
};

Route direct_route(int fd) {
#ifdef STATX_DIOALIGN
  struct statx status {};
  if (statx(fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &status) == 0 && (status.stx_mask & STATX_DIOALIGN) != 0)
    return status.stx_dio_offset_align != 0 ? Route::kDirect : Route::kCacheDropped;
#endif
  return Route::kDirectPerhaps;
}

// The kernel drops only clean folios that lie wholly in the range.
void drop_cached(int fd, uint64_t offset, uint64_t length) {
  constexpr uint64_t kLargestFolio = 2 << 20;
  const uint64_t from = offset / kLargestFolio * kLargestFolio;
  const uint64_t to = (offset + length + kLargestFolio - 1) / kLargestFolio * kLargestFolio;
  posix_fadvise(fd, static_cast<off_t>(from), static_cast<off_t>(to - from), POSIX_FADV_DONTNEED);
}

class PosixFile final : public File {
 public:
  PosixFile(Descriptor fd, std::string path, Route route)
      : fd_(std::move(fd)), path_(std::move(path)), route_(route) {}

  size_t read(uint64_t offset, MutableBytes to) override {
    const Route route = route_;
    if (route == Route::kDirectPerhaps || route == Route::kCacheDropped)
      drop_cached(fd_.get(), offset, to.size());
    size_t done = 0;
    while (done < to.size()) {
      const ssize_t got = pread(fd_.get(), &to[done], to.size() - done, static_cast<off_t>(offset + done));
      if (got < 0 && errno == EINTR) continue;
      // Direct I/O refuses to go on from the unaligned end of a file.
      if (got == 0 || (got < 0 && errno == EINVAL && done > 0)) break;
      if (got < 0 && give_up_direct(route)) return read(offset, to);
      if (got < 0) fail_errno("read", path_);
      done += static_cast<size_t>(got);
    }
    return done;
  }

  bool read_promptly(uint64_t offset, const std::shared_ptr<AlignedBuffer>& to, Duration limit) override {
    if (route_ == Route::kCached) return read_if_cached(fd_.get(), offset, to->bytes());
    return route_ != Route::kCacheDropped && read_within(fd_.get(), offset, to, limit);
  }

  std::optional<double> place() override {
    std::array<uint64_t, (sizeof(fiemap) + sizeof(fiemap_extent)) / sizeof(uint64_t)> memory{};
    auto* const map = reinterpret_cast<fiemap*>(memory.data());
    map->fm_length = FIEMAP_MAX_OFFSET;
    map->fm_extent_count = 1;
    struct statvfs status {};
    if (ioctl(fd_.get(), FS_IOC_FIEMAP, map) != 0 || map->fm_mapped_extents == 0 ||
        fstatvfs(fd_.get(), &status) != 0 || status.f_blocks == 0) {
      return std::nullopt;
    }
    const fiemap_extent& first = *static_cast<fiemap_extent*>(map->fm_extents);
    if ((first.fe_flags & FIEMAP_EXTENT_UNKNOWN) != 0) return std::nullopt;
    return std::min(
        static_cast<double>(first.fe_physical) / static_cast<double>(status.f_blocks * status.f_frsize), 1.0);
  }

  void write(uint64_t offset, Bytes from) override {
    const Route route = route_;
    for (size_t done = 0; done < from.size();) {
      const ssize_t put =
          pwrite(fd_.get(), &from[done], from.size() - done, static_cast<off_t>(offset + done));
      if (put < 0 && errno == EINTR) continue;
      if (put < 0 && give_up_direct(route)) return write(offset, from);
      if (put == 0) errno = EIO;
      if (put <= 0) fail_errno("write", path_);
      done += static_cast<size_t>(put);
    }
  }

  void sync() override {
    if (fdatasync(fd_.get()) != 0) fail_errno("sync", path_);
  }

  uint64_t size() override {
    struct stat status {};
    if (fstat(fd_.get(), &status) != 0) fail_errno("examine", path_);
    return static_cast<uint64_t>(status.st_size);
  }

  void truncate(uint64_t size) override {
    if (ftruncate(fd_.get(), static_cast<off_t>(size)) != 0) fail_errno("truncate", path_);
  }

  bool punch(uint64_t offset, uint64_t length) override {
    if (fallocate(fd_.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, static_cast<off_t>(offset),
                  static_cast<off_t>(length)) == 0) {
      return true;
    }
    if (errno != EOPNOTSUPP && errno != ENOSYS) fail_errno("free space in", path_);
    return false;
  }

 private:
  // Direct I/O may need larger units than our blocks, as ZFS does where pages have 16 KiB. Call it after a
  // failure on the route `tried`: it returns whether to try again.
  bool give_up_direct(Route tried) {
    if (errno != EINVAL || (tried != Route::kDirect && tried != Route::kDirectPerhaps)) return false;
    if (fcntl(fd_.get(), F_SETFL, fcntl(fd_.get(), F_GETFL) & ~O_DIRECT) != 0) return false;
    posix_fadvise(fd_.get(), 0, 0, POSIX_FADV_RANDOM);
    route_ = Route::kCacheDropped;
    return true;
  }

  Descriptor fd_;
  std::string path_;
  std::atomic<Route> route_;
};

Descriptor open_directory(int at, const std::string& name, const std::string& shown) {
  Descriptor fd(openat(at, name.empty() ? "." : name.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!fd) fail_errno("open the directory", shown);
  return fd;
}

void sync_names(const Descriptor& directory, const std::string& shown) {
  // Some network filesystems keep names durable themselves, and refuse the call.
  if (fsync(directory.get()) != 0 && errno != EINVAL) fail_errno("sync", shown);
}

class PosixDisk final : public Disk {
 public:
  explicit PosixDisk(const std::string& path) : path_(path), root_(open_directory(AT_FDCWD, path, path)) {
    struct stat label {};
    if (geteuid() == 0 && fstatat(root_.get(), kSettledLabelFile, &label, AT_SYMLINK_NOFOLLOW) == 0 &&
        label.st_uid != 0)
      owner_ = {label.st_uid, label.st_gid};
  }

  std::shared_ptr<File> open(const std::string& name, Access access, Caching caching) override {
    // O_NONBLOCK, so that a FIFO in a file's place cannot hang us.
    const int flags = O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK | (access == Access::kRead ? O_RDONLY : O_RDWR);
    Descriptor fd;
    if (access == Access::kCreate) {
      fd = Descriptor(openat(root_.get(), name.c_str(), flags | O_CREAT | O_EXCL, 0600));
      if (!fd && errno != EEXIST) fail_errno("make", full(name));
      if (fd) give_to_owner(fd, name);
    }
    if (!fd) fd = Descriptor(openat(root_.get(), name.c_str(), flags));
    if (!fd) fail_errno("open", full(name));
    // Both are refused by some filesystems, and neither is needed for correctness.
    const int quiet = fcntl(fd.get(), F_SETFL, O_NOATIME) == 0 ? O_NOATIME : 0;
    Route route = Route::kCached;
    if (caching == Caching::kDirect)
      route = fcntl(fd.get(), F_SETFL, quiet | O_DIRECT) == 0 ? direct_route(fd.get()) : Route::kCacheDropped;
    // What the kernel read ahead would only be dropped again.
    if (route == Route::kCacheDropped) posix_fadvise(fd.get(), 0, 0, POSIX_FADV_RANDOM);
    return std::make_shared<PosixFile>(std::move(fd), full(name), route);
  }

  void remove(const std::string& name) override {
    if (unlinkat(root_.get(), name.c_str(), 0) == 0 || errno == ENOENT) return;
    if (errno != EISDIR || unlinkat(root_.get(), name.c_str(), AT_REMOVEDIR) != 0)
      fail_errno("remove", full(name));
  }

  void rename(const std::string& from, const std::string& to) override {
    if (renameat(root_.get(), from.c_str(), root_.get(), to.c_str()) != 0) fail_errno("rename", full(from));
  }

  bool make_directory(const std::string& name) override {
    const bool made = mkdirat(root_.get(), name.c_str(), 0700) == 0;
    if (!made && errno != EEXIST) fail_errno("make the directory", full(name));
    if (made && owner_)
      give_to_owner(Descriptor(openat(root_.get(), name.c_str(), O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)),
                    name);
    return made;
  }

  void sync_directory(const std::string& name) override {
    sync_names(open_directory(root_.get(), name, full(name)), full(name));
  }

  std::vector<std::string> list(const std::string& directory) override {
    const Descriptor fd = open_directory(root_.get(), directory, full(directory));
    std::vector<std::string> names;
    std::vector<dirent64> buffer(128);
    while (true) {
      const ssize_t got = getdents64(fd.get(), buffer.data(), buffer.size() * sizeof(dirent64));
      if (got < 0) fail_errno("list", full(directory));
      if (got == 0) break;
      for (ssize_t at = 0; at < got;) {
        const auto* entry =
            reinterpret_cast<const dirent64*>(reinterpret_cast<const char*>(buffer.data()) + at);
        const std::string_view name = static_cast<const char*>(entry->d_name);
        if (name != "." && name != "..") names.emplace_back(name);
        at += entry->d_reclen;
      }
    }
    std::ranges::sort(names);
    return names;
  }

  DiskSpace space() override {
    struct statvfs status {};
    if (fstatvfs(root_.get(), &status) != 0) fail_errno("measure the space of", path_);
    const uint64_t total = (status.f_blocks - status.f_bfree + status.f_bavail) * status.f_frsize;
    // Each shard takes an inode, and is no longer than this: see Space::longest_shard.
    const uint64_t longest_shard = std::clamp(total / 256, 256 * kKiB, 32 * kMiB);
    uint64_t available = status.f_bavail * status.f_frsize;
    if (status.f_files != 0 && status.f_favail <= available / longest_shard)
      available = status.f_favail * longest_shard;
    return {.total_bytes = total,
            .available_bytes = available,
            .read_only = (status.f_flag & ST_RDONLY) != 0,
            .out_of_inodes = status.f_files != 0 && status.f_favail == 0};
  }

  DiskIdentity identity() override { return devices_of(root_.get()).identity; }
  Backing backing() override { return devices_of(root_.get()).backing; }

  // Copying programs keep the time of the last write, which is then earlier than the file's birth.
  bool was_copied(const std::string& name) override {
    constexpr unsigned kTimes = STATX_BTIME | STATX_MTIME;
    struct statx status {};
    const auto time = [](const statx_timestamp& stamp) { return std::tuple(stamp.tv_sec, stamp.tv_nsec); };
    return statx(root_.get(), name.c_str(), AT_SYMLINK_NOFOLLOW, kTimes, &status) == 0 &&
           (status.stx_mask & kTimes) == kTimes && time(status.stx_mtime) < time(status.stx_btime);
  }

  bool try_lock() override { return lock_.take(root_.get()); }

 private:
  // A user's pool stays the user's, also after root has mounted it.
  void give_to_owner(const Descriptor& made, const std::string& name) const {
    if (owner_ && fchown(made.get(), owner_->first, owner_->second) != 0)
      log_warning("cannot give {} to the pool's owner: {}", quote(full(name)), errno_text(errno));
  }

  std::string full(const std::string& name) const { return name.empty() ? path_ : path_ + "/" + name; }

  std::string path_;
  Descriptor root_;
  std::optional<std::pair<uid_t, gid_t>> owner_;  // only if we are root, and the label is not root's
  MemberLock lock_;
};

}  // namespace

std::string PosixDisks::resolve(const std::string& path) {
  if (path.empty()) fail(EINVAL, "a disk's path is empty");
  const std::filesystem::path absolute = std::filesystem::absolute(path);
  std::error_code unreachable;
  std::string resolved = std::filesystem::weakly_canonical(absolute, unreachable);
  if (unreachable) resolved = absolute.lexically_normal();
  while (resolved.size() > 1 && resolved.back() == '/') resolved.pop_back();
  return resolved;
}

bool PosixDisks::exists(const std::string& path) {
  struct stat status {};
  return stat(path.c_str(), &status) == 0 || errno != ENOENT;
}

std::shared_ptr<Disk> PosixDisks::open(const std::string& path) {
  if (!path.starts_with('/')) fail(ENOENT, "no path is known for it");
  return std::make_shared<PosixDisk>(path);
}

void PosixDisks::make(const std::string& path) {
  if (mkdir(path.c_str(), 0700) != 0 && errno != EEXIST) fail_errno("make the directory", path);
  const std::string parent = std::filesystem::path(path).parent_path();
  sync_names(open_directory(AT_FDCWD, parent, parent), parent);
}

}  // namespace terrace
