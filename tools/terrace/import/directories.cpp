#include "tools/terrace/import/directories.h"

#include <fcntl.h>
#include <sys/xattr.h>

#include <array>
#include <cstdio>
#include <sstream>

#include "tiering/base/at_exit.h"
#include "tiering/base/text.h"
#include "tiering/catalog/snapshots.h"
#include "tools/terrace/import/walk.h"

namespace terrace::cli {
namespace {

template <typename Step>
void for_each_directory(ImportWork& work, Visit::Kind when, Step step) {
  for (size_t source = 0; source < work.sources.size(); ++source) {
    SourceWalk walk(work, source);
    while (const std::optional<Visit> visit = walk.next()) {
      try {
        if (visit->kind == when) step(*visit);
      } catch (const Error& error) {
        if (ends_import(error) || error.code() == EROFS) throw;
        work.leave(visit->name, error.what());
      }
    }
  }
}

void clear_drafts(const Place& directory) {
  const Descriptor opened = directory.open_directory();
  for (const std::string& name : names_in(directory)) {
    if (is_draft_name(name) && unlinkat(opened.get(), name.c_str(), 0) != 0)
      unlinkat(opened.get(), name.c_str(), AT_REMOVEDIR);
  }
}

void take_attributes(const Place& from, const struct stat& status, const Place& to) {
  copy_attributes(from, {status}, to);
  if (!has_attributes(from, {status}, to)) fail(EPERM, "its owner or mode cannot be kept. Import as root");
  // Only root can fill a directory that is closed to its owner.
  if (geteuid() != 0) fchmodat(to.directory, to.name.c_str(), (status.st_mode & ALLPERMS) | S_IRWXU, 0);
  const std::string note = fmt::format("{} {} {} {} {}", status.st_mode & ALLPERMS, status.st_atim.tv_sec,
                                       status.st_atim.tv_nsec, status.st_mtim.tv_sec, status.st_mtim.tv_nsec);
  if (fsetxattr(to.open_directory().get(), kUnfinishedXattr, note.data(), note.size(), 0) != 0)
    fail_errno("set the xattrs of", to.path);
}

bool has_xattr(const Place& directory, const char* name) {
  return fgetxattr(open_to_read(directory).get(), name, nullptr, 0) >= 0;
}

void merge_into(ImportWork& work, const Visit& visit, const Place& to) {
  const HeldPlace from = work.original(visit.name);
  Original original{visit.status};
  const bool is_unfinished = has_xattr(to, kUnfinishedXattr);
  // The owner has made it, to give it a policy or a quota.
  if (!is_unfinished && names_in(to).empty()) return take_attributes(from, visit.status, to);
  if (is_unfinished && geteuid() != 0) original.status.st_mode |= S_IRWXU;
  if (has_attributes(from, original, to)) return;
  constexpr mode_t kOpenToAll = S_IRGRP | S_IXGRP | S_IROTH | S_IXOTH;
  if ((visit.status.st_mode & kOpenToAll) != kOpenToAll || has_xattr(from, "system.posix_acl_access"))
    fail(EEXIST,
         "it is private, and {} has another owner, mode, ACL or xattrs. Make them the same, or rename one",
         quote(to.path));
  work.unlike_directories.insert(visit.name);
}

void make_directory(ImportWork& work, const Visit& visit) {
  const HeldPlace to = work.destination.at(visit.name.path);
  if (const std::optional<struct stat> present = work.present(visit.name.path)) {
    if (!S_ISDIR(present->st_mode)) fail(EEXIST, "{} is there already, and is no directory", quote(to.path));
    require_no_flags(to, *present);
    return merge_into(work, visit, to);
  }
  HeldPlace draft = work.destination.at(work.draft_of(visit.name));
  draft.path = to.path;
  unlinkat(draft.directory, draft.name.c_str(), AT_REMOVEDIR);
  if (mkdirat(draft.directory, draft.name.c_str(), S_IRWXU) != 0) fail_errno("make", to.path);
  const AtExit drop_draft([&] { unlinkat(draft.directory, draft.name.c_str(), AT_REMOVEDIR); });
  take_attributes(work.original(visit.name), visit.status, draft);
  if (renameat(draft.directory, draft.name.c_str(), to.directory, to.name.c_str()) != 0)
    fail_errno("make", to.path);
  if (to.name != kSnapshotsDirectory) return;
  work.destination.forget_directory();
  work.say(fmt::format("{} hides the pool's own snapshots there, until you rename it", quote(to.path)));
}

void finish_directory(const Place& directory) {
  const Descriptor opened = directory.open_directory();
  std::array<char, 128> note{};
  if (fgetxattr(opened.get(), kUnfinishedXattr, note.data(), note.size() - 1) < 0) return;
  mode_t mode = 0;
  std::array<timespec, 2> times{};
  std::istringstream(note.data()) >> mode >> times[0].tv_sec >> times[0].tv_nsec >> times[1].tv_sec >>
      times[1].tv_nsec;
  // Whoever may write to a directory may write that note. So it can only take permissions away.
  const mode_t present = directory.status().value().st_mode & ALLPERMS;
  if (futimens(opened.get(), times.data()) != 0 || fremovexattr(opened.get(), kUnfinishedXattr) != 0 ||
      (geteuid() != 0 && fchmod(opened.get(), mode & present) != 0))
    fail_errno("set the times of", directory.path);
}

// The next import would take such a directory for the owner's, and give it the attributes of the namesake.
bool is_empty_and_contested(ImportWork& work, const std::string& path) {
  for (SourceName name{0, path}; name.source < work.sources.size(); ++name.source) {
    if (work.is_left(name) || work.unlike_directories.contains(name))
      return names_in(work.destination.at(path)).empty();
  }
  return false;
}

}  // namespace

void make_directories(ImportWork& work) {
  for_each_directory(work, Visit::Kind::kEntering, [&](const Visit& visit) { make_directory(work, visit); });
  work.sync();
}

void finish_directories(ImportWork& work) {
  clear_drafts(work.destination.at(""));
  for_each_directory(work, Visit::Kind::kLeaving, [&](const Visit& visit) {
    if (!work.present(visit.name.path))
      fail(ENOENT, "it has appeared since the import began. Give the command again");
    const HeldPlace directory = work.destination.at(visit.name.path);
    clear_drafts(directory);
    finish_directory(directory);
  });
  work.sync();
}

void remove_source_directories(ImportWork& work) {
  for_each_directory(work, Visit::Kind::kLeaving, [&](const Visit& visit) {
    const HeldPlace place = work.original(visit.name);
    if (work.present(visit.name.path) && !work.unlike_directories.contains(visit.name) &&
        !is_empty_and_contested(work, visit.name.path))
      unlinkat(place.directory, place.name.c_str(), AT_REMOVEDIR);
  });
}

}  // namespace terrace::cli
