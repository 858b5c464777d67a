#include "tools/terrace/restore.h"

#include <fcntl.h>

#include <filesystem>

#include "fs/control/client.h"
#include "fs/tree/snapshot_nodes.h"
#include "tiering/base/text.h"
#include "tiering/catalog/snapshots.h"
#include "tools/terrace/members.h"
#include "tools/terrace/restorer.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

using Path = std::filesystem::path;

// Absolute, with no symbolic link but perhaps its last name. It need not exist.
Path resolve_all_but_last(const std::string& typed) {
  if (typed.empty()) throw UsageError("a path is empty");
  Path path = std::filesystem::absolute(typed);
  if (!path.has_filename()) path = path.parent_path();
  if (path.filename() != "." && path.filename() != "..")
    return std::filesystem::weakly_canonical(path.parent_path()) / path.filename();
  path = std::filesystem::weakly_canonical(path);
  return path.has_filename() ? path : path.parent_path();
}

// Through the `.snapshots` of the topmost directory that leads to it. A lower one may have been renamed
// since.
std::optional<Path> find_in_snapshot(const Path& mount_point, const Path& path, const std::string& snapshot) {
  std::optional<Path> found;
  for (Path above = path; above != mount_point.parent_path() || above == mount_point;
       above = above.parent_path()) {
    struct stat status {};
    const Path list = above / kSnapshotsDirectory;
    const bool is_list = lstat(above.c_str(), &status) == 0 && S_ISDIR(status.st_mode) &&
                         lstat(list.c_str(), &status) == 0 &&
                         SnapshotNode::of(InodeId{status.st_ino}).is_list();
    const Path old = above == path ? list / snapshot : list / snapshot / path.lexically_relative(above);
    // An old symbolic link on the way could lead anywhere.
    std::error_code error;
    if (is_list && lstat(old.c_str(), &status) == 0 &&
        std::filesystem::canonical(old.parent_path(), error) == old.parent_path())
      found = old;
    if (!above.has_relative_path()) break;
  }
  return found;
}

bool is_in_snapshot(const Path& path, const Path& mount_point) {
  for (Path at = path; at != mount_point && at.has_relative_path(); at = at.parent_path()) {
    struct stat status {};
    if (at.filename() == kSnapshotsDirectory && lstat(at.c_str(), &status) == 0 &&
        SnapshotNode::of(InodeId{status.st_ino}).is_list())
      return true;
  }
  return false;
}

}  // namespace

int run_snapshot_restore(const Arguments& arguments) {
  const std::string& typed = arguments.text("PATH");
  const Path path = resolve_all_but_last(typed);
  std::optional<MountEntry> mount = std::filesystem::is_symlink(path) ? std::nullopt : mount_on(path);
  if (!mount) mount = mount_holding(path.parent_path());
  if (!mount)
    fail(EINVAL, "{} is not in a mounted pool: give the snapshot's name, and then the path to put back",
         quote(typed));
  if (is_in_snapshot(path, mount->mount_point))
    throw UsageError(quote(typed) + " is in a snapshot: name the path that the live file has, or had");
  ControlClient client(*mount);
  const std::string name = client.call({"snapshot-find", {{"name", arguments.text("NAME")}}}).at("name");
  const std::optional<Path> source = find_in_snapshot(mount->mount_point, path, name);
  if (!source)
    fail(ENOENT, "the snapshot {} has no {}: it did not exist then, or its policy had snapshots off",
         quote(name), quote(typed));

  Path destination = arguments.has("--to") ? resolve_all_but_last(arguments.text("--to")) : path;
  if (arguments.has("--to") && is_in_snapshot(destination, "/"))
    throw UsageError(quote(arguments.text("--to")) + " is in a snapshot, which cannot be changed");
  if (arguments.has("--to") && std::filesystem::is_directory(destination) &&
      !std::filesystem::is_directory(std::filesystem::symlink_status(*source)))
    destination /= path.filename();
  if (arguments.has("--to") && !std::filesystem::is_directory(destination.parent_path()))
    fail(ENOENT, "there is no directory {} to put it in", quote(destination.parent_path().string()));
  raise_file_limit();
  Restorer restorer([&] {
    if (const Descriptor root{open(mount->mount_point.c_str(), O_RDONLY | O_CLOEXEC)}) syncfs(root.get());
    std::string taken = client.call({"snapshot-create"}).at("name");
    print(fmt::format("What is replaced stays in the snapshot {}.\n", quote(taken)));
    return taken;
  });
  const RestoreCounts counts = restorer.restore(*source, destination);
  if (const Descriptor parent{open(destination.parent_path().c_str(), O_RDONLY | O_CLOEXEC)})
    syncfs(parent.get());
  if (counts.restored != 0 && mount_holding(destination))
    ControlClient(*mount_holding(destination)).call({"sync"});
  print(fmt::format("Restored {}, and left {} unchanged.\n", count_of(counts.restored, "path"),
                    counts.unchanged));
  if (counts.failed == 0) return kExitSuccess;
  tell(fmt::format("{} could not be restored: see above", count_of(counts.failed, "file")));
  return kExitFailure;
}

}  // namespace terrace::cli
