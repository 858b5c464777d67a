#include "tiering/offline/exported_tree.h"

#include "tiering/base/error.h"

namespace terrace {

Inode ExportedTree::inode(InodeId id) const {
  if (snapshot_) return Past(tables_, *snapshot_).inode(id);
  const Inode* inode = tables_.inodes().find(id);
  if (inode == nullptr) fail(ENOENT, "its inode is missing from the catalog");
  return *inode;
}

bool ExportedTree::has_entry(InodeId parent, const std::string& name) const {
  return (snapshot_ ? Past(tables_, *snapshot_).find_entry(parent, name)
                    : tables_.entries().find(parent, name))
      .has_value();
}

std::vector<Entry> ExportedTree::list(InodeId parent, uint64_t after_cookie) const {
  constexpr size_t kEntriesAtOnce = 64;
  if (!snapshot_) return tables_.entries().list(parent, after_cookie, kEntriesAtOnce);
  Past past(tables_, *snapshot_);
  while (true) {
    Past::Listing listing = past.list(parent, after_cookie, kEntriesAtOnce);
    std::erase_if(listing.entries, [&](const Entry& entry) { return !past.find_inode(entry.inode); });
    // A damaged catalog may list backwards.
    if (!listing.entries.empty() || listing.goes_on_after <= after_cookie) return std::move(listing.entries);
    after_cookie = *listing.goes_on_after;
  }
}

Xattrs ExportedTree::xattrs(InodeId id) const {
  Xattrs all;
  if (snapshot_) {
    Past past(tables_, *snapshot_);
    for (const std::string& name : past.xattr_names(id))
      all.emplace_back(name, past.find_xattr(id, name).value_or(""));
    return all;
  }
  for (const std::string& name : tables_.xattrs().names(id))
    all.emplace_back(name, tables_.xattrs().find(id, name).value_or(""));
  return all;
}

}  // namespace terrace
