#include "fs/control/mount_table.h"

#include <fcntl.h>
#include <sys/mount.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <sstream>

#include "fs/control/program.h"
#include "fs/control/request.h"
#include "tiering/base/error.h"
#include "tiering/base/text.h"

namespace terrace {
namespace {

// The kernel writes space, tab, newline and backslash as three octal digits.
std::string unescape_octal(std::string_view text) {
  std::string plain;
  for (size_t i = 0; i < text.size(); ++i) {
    if (text[i] == '\\' && i + 3 < text.size()) {
      plain += static_cast<char>((text[i + 1] & 7) << 6 | (text[i + 2] & 7) << 3 | (text[i + 3] & 7));
      i += 3;
    } else {
      plain += text[i];
    }
  }
  return plain;
}

std::optional<MountEntry> parse_line_of_type(std::string_view line, const std::string& subtype) {
  constexpr std::string_view kOwner = ",user_id=";
  const size_t block_type = line.find(" - fuseblk." + subtype + " ");
  const size_t type = std::min(line.find(" - fuse." + subtype + " "), block_type);
  const size_t owner = line.rfind(kOwner);
  if (type == std::string_view::npos || owner == std::string_view::npos || owner < type) return std::nullopt;
  std::istringstream stream{std::string(line.substr(0, type))};
  std::vector<std::string> fields;
  for (std::string field; std::getline(stream, field, ' ');) fields.push_back(field);
  const std::string_view rest = line.substr(owner + kOwner.size());
  const std::optional<uint64_t> uid = parse_whole_number(rest.substr(0, rest.find(',')));
  if (fields.size() < 5 || !uid) return std::nullopt;
  return MountEntry{parse_whole_number(fields[0]).value_or(0), fields[2], unescape_octal(fields[4]),
                    static_cast<uid_t>(*uid), type == block_type};
}

std::vector<MountEntry> mounts_of_type(const std::string& subtype) {
  std::ifstream table("/proc/self/mountinfo");
  if (!table) fail_errno("read", "/proc/self/mountinfo");
  std::vector<MountEntry> mounts;
  for (std::string line; std::getline(table, line);) {
    if (const std::optional<MountEntry> mount = parse_line_of_type(line, subtype)) mounts.push_back(*mount);
  }
  return mounts;
}

std::optional<MountEntry> mount_with_id(const std::vector<MountEntry>& mounts, uint64_t id) {
  const auto found = std::ranges::find(mounts, id, &MountEntry::id);
  return found == mounts.end() ? std::nullopt : std::optional(*found);
}

}  // namespace

std::optional<MountEntry> parse_mount_line(std::string_view line) {
  return parse_line_of_type(line, "terrace");
}

std::vector<MountEntry> list_mounts() { return mounts_of_type("terrace"); }

OpenPath::OpenPath(const std::string& path)
    : typed_(path), descriptor_(open(path.c_str(), O_PATH | O_CLOEXEC)) {
  if (!descriptor_) fail_errno("use", path);
}

std::string OpenPath::resolved() const {
  return std::filesystem::read_symlink(fmt::format("/proc/self/fd/{}", descriptor_.get()));
}

uint64_t OpenPath::mount_id() const {
  std::ifstream info(fmt::format("/proc/self/fdinfo/{}", descriptor_.get()));
  for (std::string word; info >> word && word != "mnt_id:";) {
  }
  uint64_t id = 0;
  info >> id;
  return id;
}

std::optional<MountEntry> OpenPath::mount() const { return mount_with_id(list_mounts(), mount_id()); }

std::optional<MountEntry> OpenPath::snapshot_mount() const {
  return mount_with_id(mounts_of_type("terrace-snapshot"), mount_id());
}

MountEntry OpenPath::require_mount() const {
  if (const std::optional<MountEntry> found = mount()) return *found;
  const std::vector<MountEntry> mounts = list_mounts();
  fail(EINVAL, "{} is not in a mounted pool: {}", quote(typed_),
       mounts.empty() ? "mount one first, with 'terrace mount'"
                      : "name its mount point, such as " + quote(mounts.front().mount_point));
}

std::optional<MountEntry> mount_holding(const std::string& path) {
  std::filesystem::path nearest = path;
  while (nearest.has_relative_path() && !Descriptor(open(nearest.c_str(), O_PATH | O_CLOEXEC)))
    nearest = nearest.parent_path();
  return OpenPath(nearest).mount();
}

std::optional<MountEntry> mount_on(const std::string& path) {
  if (!Descriptor(open(path.c_str(), O_PATH | O_CLOEXEC))) return std::nullopt;
  const OpenPath opened(path);
  const std::optional<MountEntry> mount = opened.mount();
  return mount && mount->mount_point == opened.resolved() ? mount : std::nullopt;
}

bool is_dead(const MountEntry& mount) {
  struct statfs unused {};
  return statfs(mount.mount_point.c_str(), &unused) != 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

void remove_mount(const MountEntry& mount, bool lazily) {
  if (geteuid() == 0) {
    if (umount2(mount.mount_point.c_str(), UMOUNT_NOFOLLOW | (lazily ? MNT_DETACH : 0)) != 0)
      fail_errno("unmount", mount.mount_point);
    return;
  }
  const ProgramResult result = run_program({"fusermount3", lazily ? "-uz" : "-u", "--", mount.mount_point},
                                           {{"LC_ALL", "C"}}, std::chrono::minutes(10));
  if (result.succeeded) return;
  fail(result.output.ends_with(errno_text(EBUSY)) ? EBUSY : EPERM, "cannot unmount {}: {}",
       quote(mount.mount_point), printable(result.output));
}

void abort_mount(const MountEntry& mount) {
  if (geteuid() != 0) return remove_mount(mount, true);
  if (umount2(mount.mount_point.c_str(), UMOUNT_NOFOLLOW | MNT_FORCE | MNT_DETACH) != 0)
    fail_errno("unmount", mount.mount_point);
}

void make_read_only(const MountEntry& mount) {
  // statvfs(3) gives these flags the values that mount(2) takes.
  constexpr unsigned long kKept = MS_NOSUID | MS_NODEV | MS_NOEXEC | MS_SYNCHRONOUS;
  const char* path = mount.mount_point.c_str();
  struct statvfs status {};
  if (statvfs(path, &status) != 0 ||
      ::mount(nullptr, path, nullptr, MS_REMOUNT | MS_RDONLY | (status.f_flag & kKept), nullptr) != 0) {
    fail_errno("remount", mount.mount_point);
  }
}

}  // namespace terrace
