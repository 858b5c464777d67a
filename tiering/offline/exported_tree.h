// The tree that an export copies: the live one, or a snapshot.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tiering/catalog/past.h"
#include "tiering/offline/destination.h"

namespace terrace {

// Each throws if the catalog cannot be read.
class ExportedTree {
 public:
  ExportedTree(Tables& tables, std::optional<SnapshotId> snapshot) : tables_(tables), snapshot_(snapshot) {}
  std::optional<SnapshotId> snapshot() const { return snapshot_; }

  // Throws ENOENT if there is none.
  Inode inode(InodeId id) const;
  // Whether it is a snapshot that lacks the inode.
  bool leaves_out(InodeId id) const { return snapshot_ && !Past(tables_, *snapshot_).find_inode(id); }
  bool has_entry(InodeId parent, const std::string& name) const;
  // Some of those after the cookie, in order. None only at the end.
  std::vector<Entry> list(InodeId parent, uint64_t after_cookie) const;
  Xattrs xattrs(InodeId id) const;

 private:
  Tables& tables_;
  std::optional<SnapshotId> snapshot_;
};

}  // namespace terrace
