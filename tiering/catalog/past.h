// The tree as one snapshot sees it. It is made in a transaction, and lasts no longer.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tiering/catalog/tables.h"

namespace terrace {

class Past {
 public:
  // Throws ESTALE if the snapshot has been deleted. It may be kPresent.
  Past(Tables& tables, SnapshotId snapshot);

  // Empty for one that did not exist, or was left out. An entry may name the latter.
  std::optional<Inode> find_inode(InodeId id);
  // Throws ESTALE instead.
  Inode inode(InodeId id);
  std::optional<Entry> find_entry(InodeId parent, std::string_view name);

  struct Listing {
    std::vector<Entry> entries;  // in order of cookie. There may be none, and yet more to come
    std::optional<uint64_t> goes_on_after;
  };
  Listing list(InodeId parent, uint64_t after_cookie, size_t limit);
  std::vector<Entry> links_to(InodeId inode, size_t limit);
  // From the root, and without a leading slash.
  std::string path_of(const Entry& link);

  std::optional<std::string> find_xattr(InodeId inode, std::string_view name) {
    return tables_.old_xattrs().find(inode, name, snapshot_);
  }
  std::vector<std::string> xattr_names(InodeId inode) { return tables_.old_xattrs().names(inode, snapshot_); }

 private:
  Tables& tables_;
  const SnapshotId snapshot_;
  uint64_t last_entry_ = UINT64_MAX;
};

// What to call a shadow or an orphan: ".snapshots/NAME/PATH", with the newest snapshot that sees any of it.
// Empty if none does.
std::optional<std::string> path_in_snapshots(Tables& tables, InodeId nameless);

}  // namespace terrace
