#include "tools/terrace/import/walk.h"

#include <fcntl.h>

#include <algorithm>
#include <array>

#include "tiering/disk/label_files.h"

namespace terrace::cli {
namespace {

bool is_mount_point(const Place& place) {
  struct statx status {};
  return statx(place.directory, place.name.c_str(),
               AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT | AT_STATX_DONT_SYNC, 0, &status) == 0 &&
         (status.stx_attributes & STATX_ATTR_MOUNT_ROOT) != 0;
}

bool is_member(const Place& directory) {
  return std::ranges::any_of(std::array{kSettledLabelFile, kProposedLabelFile}, [&](const char* label) {
    return faccessat(directory.directory, (directory.name + "/" + label).c_str(), F_OK,
                     AT_SYMLINK_NOFOLLOW) == 0;
  });
}

}  // namespace

std::vector<std::string> SourceWalk::list(const SourceName& directory) {
  try {
    std::vector<std::string> names =
        work_.is_left(directory) ? std::vector<std::string>() : names_in(work_.original(directory));
    std::ranges::sort(names, std::greater());
    return names;
  } catch (const Error& error) {
    work_.leave(directory, error.what());
    return {};
  }
}

std::optional<Visit> SourceWalk::examine(const SourceName& name) {
  if (work_.is_left(name)) return std::nullopt;
  try {
    const HeldPlace place = work_.original(name);
    const std::optional<struct stat> status = place.status();
    if (!status) return std::nullopt;
    const bool is_directory = S_ISDIR(status->st_mode);
    if (status->st_dev == work_.destination.device() ||
        work_.members.contains({status->st_dev, status->st_ino}))
      return std::nullopt;
    if (is_directory && name.path == "lost+found") {
      if (geteuid() != 0 || names_in(place).empty()) return std::nullopt;
      fail(EEXIST, "fsck has put files there. Import it by itself, or empty it");
    }
    if (is_directory && is_member(place)) fail(EINVAL, "it is a member of another pool");
    if (is_mount_point(place)) fail(EXDEV, "it is a mount of its own. Import it by itself");
    if (is_draft_name(place.name)) fail(EINVAL, "import keeps such names for its drafts. Rename it");
    return Visit{is_directory ? Visit::Kind::kEntering : Visit::Kind::kFile, name, *status};
  } catch (const Error& error) {
    work_.leave(name, error.what());
    return std::nullopt;
  }
}

std::optional<Visit> SourceWalk::next() {
  while (!levels_.empty()) {
    Level& level = levels_.back();
    if (!level.names) level.names = list(level.directory.name);
    if (level.names->empty()) {
      Visit done{Visit::Kind::kLeaving, level.directory.name, level.directory.status};
      levels_.pop_back();
      if (!levels_.empty() && !work_.is_left(done.name)) return done;
      continue;
    }
    std::optional<Visit> visit =
        examine({source_, joined_path(level.directory.name.path, level.names->back())});
    level.names->pop_back();
    if (!visit) continue;
    if (visit->kind == Visit::Kind::kEntering) levels_.push_back({*visit});
    return visit;
  }
  return std::nullopt;
}

}  // namespace terrace::cli
