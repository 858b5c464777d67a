#include "tools/terrace/restorer.h"

#include <fcntl.h>

#include <cstdio>

#include "fs/tree/snapshot_nodes.h"
#include "tiering/base/at_exit.h"
#include "tiering/base/error.h"
#include "tiering/base/text.h"
#include "tiering/catalog/snapshots.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

bool same_time(const timespec& one, const timespec& other) {
  return one.tv_sec == other.tv_sec && one.tv_nsec == other.tv_nsec;
}

// Whether a file in a snapshot is a version of the live one, with its size and mtime.
bool is_version_of(const struct stat& old, const struct stat& live) {
  const SnapshotNode node = SnapshotNode::of(InodeId{old.st_ino});
  return old.st_dev == live.st_dev && node.slot != 0 && number(node.inode) == live.st_ino &&
         old.st_size == live.st_size && same_time(old.st_mtim, live.st_mtim);
}

void rename_aside(const Place& place) {
  constexpr size_t kLongestStem = 200;
  for (int tries = 0;; ++tries) {
    const Place aside = place.sibling(fmt::format("{}{}.terrace-replaced", place.name.substr(0, kLongestStem),
                                                  tries == 0 ? "" : fmt::format(".{}", tries)));
    if (renameat2(place.directory, place.name.c_str(), place.directory, aside.name.c_str(),
                  RENAME_NOREPLACE) == 0)
      return print(fmt::format("{} was in the way, and is now {}.\n", quote(place.path), quote(aside.path)));
    if (errno != EEXIST) fail_errno("rename", place.path);
  }
}

Descriptor open_parent(const std::filesystem::path& path) {
  Descriptor parent(open(path.parent_path().c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  if (!parent) fail_errno("use", path.parent_path().string());
  return parent;
}

}  // namespace

void Restorer::prepare_to_replace(const struct stat& present) {
  if (safety_snapshot_ || present.st_dev != pool_device_) return;
  is_taking_snapshot_ = true;
  safety_snapshot_ = take_snapshot_();
  is_taking_snapshot_ = false;
}

bool Restorer::is_in_safety_snapshot(const Place& place, const struct stat& present) const {
  if (!safety_snapshot_) return false;
  // The pool's root has no directory above it in the pool.
  const std::optional<struct stat> kept =
      place
          .sibling(S_ISDIR(present.st_mode)
                       ? fmt::format("{}/{}/{}", place.name, kSnapshotsDirectory, *safety_snapshot_)
                       : fmt::format("{}/{}/{}", kSnapshotsDirectory, *safety_snapshot_, place.name))
          .status();
  if (!kept || S_ISDIR(present.st_mode)) return kept && SnapshotNode::of(InodeId{kept->st_ino}).slot != 0;
  return is_version_of(*kept, present) &&
         (same_time(kept->st_ctim, present.st_ctim) || unlinked_.contains(present.st_ino));
}

void Restorer::put_in_place(const Place& draft, const Place& to) {
  const std::optional<struct stat> present = to.status();
  const bool replaces = present && !S_ISDIR(present->st_mode) && is_in_safety_snapshot(to, *present);
  if (present && !replaces) rename_aside(to);
  if (replaces && present->st_nlink > 1) unlinked_.insert(present->st_ino);
  if (renameat2(draft.directory, draft.name.c_str(), to.directory, to.name.c_str(),
                replaces ? 0 : RENAME_NOREPLACE) != 0)
    fail_errno("restore", to.path);
}

// An earlier run's copy is another inode, so only its bytes can tell.
bool Restorer::is_as_it_was(const Place& from, const Original& original, const Place& to,
                            const struct stat& present) const {
  const struct stat& old = original.status;
  if (is_version_of(old, present) && same_time(old.st_ctim, present.st_ctim)) return true;
  struct stat first_name {};
  if (const auto earlier = linked_.find(old.st_ino); earlier != linked_.end())
    return lstat(earlier->second.c_str(), &first_name) == 0 && first_name.st_ino == present.st_ino;
  return old.st_size == present.st_size && same_time(old.st_mtim, present.st_mtim) &&
         has_attributes(from, original, to) && has_contents(from, original, to);
}

void Restorer::restore_file(const Place& from, const Original& original, const Place& to) {
  const struct stat& old = original.status;
  const std::optional<struct stat> present = to.status();
  if (present && is_as_it_was(from, original, to, *present)) {
    ++counts_.unchanged;
  } else {
    if (present) require_no_flags(to, *present);
    // A draft could be neither renamed nor deleted there.
    const Place parent{to.directory, ".", std::filesystem::path(to.path).parent_path()};
    require_no_flags(parent, parent.status().value());
    if (present) prepare_to_replace(*present);
    const Place draft = to.sibling(fmt::format(".terrace-restore-{}", getpid()));
    const AtExit drop_draft([&] { unlinkat(draft.directory, draft.name.c_str(), 0); });
    const auto earlier = linked_.find(old.st_ino);
    if (earlier == linked_.end() ||
        linkat(AT_FDCWD, earlier->second.c_str(), draft.directory, draft.name.c_str(), 0) != 0) {
      copy_node(from, original, draft);
      copy_attributes(from, original, draft);
    }
    put_in_place(draft, to);
    ++counts_.restored;
  }
  if (old.st_nlink > 1) linked_.try_emplace(old.st_ino, to.path);
}

void Restorer::restore_directory(const Place& from, const Original& original, const Place& to) {
  const std::optional<struct stat> present = to.status();
  const bool merges = present && S_ISDIR(present->st_mode);
  const bool is_same = merges && has_attributes(from, original, to);
  if (present && !is_same) prepare_to_replace(*present);
  if (present && !merges) rename_aside(to);
  if (!merges && mkdirat(to.directory, to.name.c_str(), S_IRWXU) != 0) fail_errno("make", to.path);
  const Descriptor source = from.open_directory();
  const Descriptor target = to.open_directory();
  const uint64_t restored = counts_.restored;
  for (const std::string& name : names_in(from))
    restore_entry({source.get(), name, from.path + "/" + name}, {target.get(), name, to.path + "/" + name});
  if (merges && !is_same && !is_in_safety_snapshot(to, *present)) {
    print(
        fmt::format("{} keeps its owner, mode and xattrs, because no snapshot has them.\n", quote(to.path)));
  } else if (!is_same || counts_.restored != restored) {
    copy_attributes(from, original, to);
  }
  ++(is_same ? counts_.unchanged : counts_.restored);
}

void Restorer::restore_entry(const Place& from, const Place& to) {
  try {
    const Original original = original_of(from);
    S_ISDIR(original.status.st_mode) ? restore_directory(from, original, to)
                                     : restore_file(from, original, to);
  } catch (const Error& error) {
    // The rest would fail in the same way.
    if (is_taking_snapshot_ || error.code() == ENOSPC || error.code() == ENOTCONN) throw;
    tell(error.what());
    ++counts_.failed;
  }
}

void Restorer::make_parents(const std::filesystem::path& source, const std::filesystem::path& destination) {
  const std::filesystem::path parent = destination.parent_path();
  if (std::filesystem::exists(parent)) return;
  make_parents(source.parent_path(), parent);
  const Descriptor above_source = open_parent(source.parent_path());
  const Descriptor above = open_parent(parent);
  const Place from{above_source.get(), source.parent_path().filename(), source.parent_path()};
  const Place to{above.get(), parent.filename(), parent};
  if (mkdirat(to.directory, to.name.c_str(), S_IRWXU) != 0) fail_errno("make", to.path);
  copy_attributes(from, original_of(from), to);
}

RestoreCounts Restorer::restore(const std::filesystem::path& source,
                                const std::filesystem::path& destination) {
  make_parents(source, destination);
  const Descriptor from = open_parent(source);
  const Descriptor to = open_parent(destination);
  const Place top{from.get(), source.filename(), source};
  pool_device_ = original_of(top).status.st_dev;
  try {
    restore_entry(top, {to.get(), destination.filename(), destination});
  } catch (const Error& error) {
    if (error.code() != ENOSPC || is_taking_snapshot_) throw;
    fail(ENOSPC,
         "no space is left for the rest of {}, after {} restored. Make room, and give the command again. "
         "Keep the snapshot until then, even if 'terrace status' advises deleting it",
         quote(destination.string()), count_of(counts_.restored, "path"));
  }
  return counts_;
}

}  // namespace terrace::cli
