#include "fs/tree/frozen_tree.h"

#include <sys/stat.h>

#include "tiering/catalog/past.h"

namespace terrace {

Inode FrozenTree::inode_of(InodeId id) {
  return use_.catalog.transact([&](Transaction& txn) { return Past(txn.tables(), snapshot_).inode(id); });
}

std::optional<Attributes> FrozenTree::lookup(InodeId parent, std::string_view name) {
  if (name.size() > kMaxNameBytes) fail(ENAMETOOLONG, "a name has at most {} bytes", kMaxNameBytes);
  if (name == "." || name == "..") return attributes(name == "." ? parent : inode_of(parent).parent);
  return use_.catalog.transact([&](Transaction& txn) {
    Past past(txn.tables(), snapshot_);
    const std::optional<Entry> entry = past.find_entry(parent, name);
    const std::optional<Inode> inode = entry ? past.find_inode(entry->inode) : std::nullopt;
    return inode ? std::optional(stored_attributes(*inode)) : std::nullopt;
  });
}

void FrozenTree::list(InodeId directory, uint64_t after_cookie, bool with_attributes, const Lister& take,
                      uint64_t /*last_cookie*/) {
  if (after_cookie < 1 && !take({".", 1, directory, S_IFDIR})) return;
  if (after_cookie < 2 && !take({"..", 2, inode_of(directory).parent, S_IFDIR})) return;
  for (std::optional<uint64_t> after = minus(after_cookie, kDotCookies); after;) {
    std::vector<std::optional<Inode>> inodes;
    const Past::Listing listing = use_.catalog.transact([&](Transaction& txn) {
      Past past(txn.tables(), snapshot_);
      Past::Listing some = past.list(directory, *after, txn.portion() / 2);
      inodes.clear();
      for (const Entry& entry : some.entries) inodes.push_back(past.find_inode(entry.inode));
      return some;
    });
    for (size_t i = 0; i < inodes.size(); ++i) {
      const Entry& entry = listing.entries[i];
      if (inodes[i] && !take({entry.name, entry.cookie + kDotCookies, entry.inode, entry.type,
                              with_attributes ? std::optional(stored_attributes(*inodes[i])) : std::nullopt}))
        return;
    }
    after = listing.goes_on_after;
  }
}

std::string FrozenTree::read_link(InodeId inode) {
  Inode link = inode_of(inode);
  if (!S_ISLNK(link.mode)) fail(EINVAL, "not a symbolic link");
  return std::move(link.target);
}

VolumeStats FrozenTree::volume_stats(InodeId /*inode*/) {
  return use_.catalog.transact([&](Transaction& txn) {
    return VolumeStats{use_.space(txn).file_space(txn.inodes().get(kRootInode).policy.redundancy),
                       txn.ledger().get(Account::kInodes)};
  });
}

std::optional<std::string> FrozenTree::get_xattr(InodeId inode, std::string_view name) {
  return use_.catalog.transact([&](Transaction& txn) {
    Past past(txn.tables(), snapshot_);
    return past.inode(inode).has_xattrs ? past.find_xattr(inode, name) : std::nullopt;
  });
}

std::vector<std::string> FrozenTree::list_xattrs(InodeId inode) {
  return use_.catalog.transact([&](Transaction& txn) {
    Past past(txn.tables(), snapshot_);
    return past.inode(inode).has_xattrs ? past.xattr_names(inode) : std::vector<std::string>();
  });
}

}  // namespace terrace
