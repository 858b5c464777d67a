// `terrace snapshot diff`. It looks only at the inodes that have died or been made between the two snapshots.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tiering/catalog/catalog.h"

namespace terrace {

enum class ChangeKind { kAdded, kRemoved, kChanged, kRenamed };

// Paths are from the root, which is ".". A directory is changed only by its mode, owners or xattrs.
struct PathChange {
  ChangeKind kind{};
  std::string path;
  std::string old_path;  // if it is renamed
  bool is_directory = false;
};

// How far a diff has got. It begins with all zero.
struct DiffCursor {
  SnapshotId died{};  // kPresent once it has come to the new inodes
  InodeId inode{};
};

struct DiffPage {
  std::vector<PathChange> changes;  // in no order
  std::optional<DiffCursor> next;
};

// `newer` may be kPresent, and all must then be committed.
DiffPage diff_snapshots(Catalog& catalog, const Snapshot& older, const Snapshot& newer, DiffCursor cursor);

}  // namespace terrace
