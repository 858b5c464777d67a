// Tree: looking up, making, listing and removing names.
#include <sys/stat.h>

#include "fs/tree/rules.h"
#include "fs/tree/tree.h"

namespace terrace {
namespace {

void require_free_name(Transaction& txn, InodeId parent, std::string_view name) {
  if (find_entry(txn, parent, name)) fail(EEXIST, "the name is taken");
  require_open_to_names(txn, parent);
}

Inode& add_further_link(Transaction& txn, InodeId inode, InodeId parent) {
  const Inode& found = txn.inodes().get(inode);
  if (S_ISDIR(found.mode)) fail(EPERM, "a directory has one name");
  if (found.links == 0) fail(ENOENT, "the file has been deleted");
  if (found.links >= kMaxLinks) fail(EMLINK, "a file has at most {} links", kMaxLinks);
  if (const InodeId last_parent = found.parent, project = found.project;
      project != txn.quotas().project_in(parent))
    txn.quotas().require_same_project(last_parent, parent);
  txn.quotas().refresh(inode, parent);
  Inode& linked = txn.inodes().edit(inode);
  ++linked.links;
  return linked;
}

}  // namespace

Attributes Tree::refer_to(Transaction& txn, const Inode& inode) {
  references_(txn).add(inode.id);
  return attributes_of(txn, inode);
}

void Tree::forget(InodeId inode, uint64_t references) {
  const bool was_last_use = use_.catalog.transact([&](Transaction& txn) {
    if (!references_(txn).drop(inode, references)) return false;
    nameless_(txn).erase(inode);
    return unlinked_(txn).erase(inode) != 0;
  });
  if (was_last_use) use_.eraser.erase(inode);
}

void require_directory(Transaction& txn, InodeId id) {
  const Inode& inode = txn.inodes().get(id);
  if (!S_ISDIR(inode.mode)) fail(ENOTDIR, "not a directory");
  if (inode.links == 0) fail(ENOENT, "the directory has been removed");
}

std::optional<Entry> find_entry(Transaction& txn, InodeId parent, std::string_view name) {
  require_directory(txn, parent);
  if (name.size() > kMaxNameBytes) fail(ENAMETOOLONG, "a name has at most {} bytes", kMaxNameBytes);
  if (name.empty() || name == "." || name == ".." ||
      name.find_first_of(std::string_view("/\0", 2)) != std::string_view::npos) {
    fail(EINVAL, "not a name");
  }
  return txn.entries().find(parent, name);
}

void Tree::touch(Transaction& txn, InodeId id, int added_links) const {
  Inode& inode = txn.inodes().edit(id);
  inode.modified = inode.changed = now();
  inode.links += static_cast<uint32_t>(added_links);
}

std::optional<Attributes> Tree::lookup(InodeId parent, std::string_view name) {
  return use_.catalog.transact([&](Transaction& txn) -> std::optional<Attributes> {
    // An NFS handle comes as "." in its inode, of any type.
    if (name == "." || name == "..") {
      const Inode* inode = txn.inodes().find(parent);
      if (inode == nullptr || inode->is_shadow() || (inode->links == 0 && !references_(txn).contains(parent)))
        fail(ESTALE, "the file has been deleted");
      return refer_to(txn, name == "." ? *inode : txn.inodes().get(inode->parent));
    }
    const std::optional<Entry> entry = find_entry(txn, parent, name);
    return entry ? std::optional(refer_to(txn, txn.inodes().get(entry->inode))) : std::nullopt;
  });
}

Inode& Tree::add_inode(Transaction& txn, InodeId parent, const NewNode& node, uint32_t links) const {
  const Inode& above = txn.inodes().get(parent);
  const bool inherits_group = (above.mode & S_ISGID) != 0;
  const Timestamp time = now();
  Inode& inode = txn.inodes().add({.mode = node.mode | (S_ISDIR(node.mode) && inherits_group ? S_ISGID : 0U),
                                   .uid = node.uid,
                                   .gid = inherits_group ? above.gid : node.gid,
                                   .links = links,
                                   .size = node.target.size(),
                                   .device = node.device,
                                   .accessed = time,
                                   .modified = time,
                                   .changed = time,
                                   .parent = parent,
                                   .policy = above.policy,
                                   .target = std::string(node.target),
                                   .created = time});
  if (!S_ISLNK(node.mode)) inherit_acls(txn, inode, node.umask);
  return inode;
}

Inode& Tree::add_named(Transaction& txn, InodeId parent, std::string_view name, const NewNode& node) const {
  const bool directory = S_ISDIR(node.mode);
  Inode& inode = add_inode(txn, parent, node, directory ? 2 : 1);
  txn.quotas().add(inode.id, parent);
  txn.entries().add(parent, name, inode.id, inode.mode);
  touch(txn, parent, directory ? 1 : 0);
  return inode;
}

Attributes Tree::make(InodeId parent, std::string_view name, const NewNode& node) {
  if (node.target.size() > kMaxLinkTargetBytes)
    fail(ENAMETOOLONG, "a link's target has at most {} bytes", kMaxLinkTargetBytes);
  return use_.gate.change(Growth::kNames, [&](Transaction& txn) {
    require_free_name(txn, parent, name);
    return refer_to(txn, add_named(txn, parent, name, node));
  });
}

Attributes Tree::link(InodeId inode, InodeId parent, std::string_view name) {
  return use_.gate.change(Growth::kNames, [&](Transaction& txn) {
    require_free_name(txn, parent, name);
    require_no_flags(txn, inode);
    Inode& linked = nameless_(txn).contains(inode) ? add_first_link(txn, inode, parent)
                                                   : add_further_link(txn, inode, parent);
    linked.changed = now();
    linked.parent = parent;
    txn.entries().add(parent, name, inode, linked.mode);
    touch(txn, parent);
    if (linked.policy != txn.inodes().get(parent).policy) txn.policies().relink(inode, parent);
    return refer_to(txn, linked);
  });
}

uint64_t Tree::newest_cookie() {
  return use_.catalog.transact([](Transaction& txn) { return txn.ledger().get(Account::kLastEntry); }) +
         kDotCookies;
}

void Tree::list(InodeId directory, uint64_t after_cookie, bool with_attributes, const Lister& take,
                uint64_t last_cookie) {
  // False once the listing has ended, or `take` has no more room.
  const auto list_some = [&](Transaction& txn) {
    // About as many as one of the kernel's requests takes.
    const size_t limit = txn.portion() / 2;
    require_directory(txn, directory);
    std::vector<Listed> found;
    if (after_cookie < 1) found.push_back({".", 1, directory, S_IFDIR});
    if (after_cookie < 2) found.push_back({"..", 2, txn.inodes().get(directory).parent, S_IFDIR});
    const std::vector<Entry> entries = txn.entries().list(directory, minus(after_cookie, kDotCookies), limit);
    for (const Entry& entry : entries) {
      Listed& listed =
          found.emplace_back(Listed{entry.name, entry.cookie + kDotCookies, entry.inode, entry.type});
      if (with_attributes) listed.attributes = attributes_of(txn, txn.inodes().get(entry.inode));
    }
    for (const Listed& listed : found) {
      if (listed.cookie > std::max(last_cookie, kDotCookies) || !take(listed)) return false;
      if (listed.attributes) references_(txn).add(listed.inode);
      after_cookie = listed.cookie;
    }
    return entries.size() == limit;
  };
  while (use_.catalog.transact(list_some)) {
  }
}

void require_removable(Transaction& txn, const Entry& entry, bool as_directory) {
  require_free_to_go(txn, entry);
  if (S_ISDIR(entry.type) != as_directory) fail(as_directory ? ENOTDIR : EISDIR, "the wrong type of file");
  if (as_directory && !txn.entries().list(entry.inode, 0, 1).empty())
    fail(ENOTEMPTY, "the directory is not empty");
}

// The entry itself has been removed or redirected.
std::optional<InodeId> Tree::drop_link(Transaction& txn, const Entry& entry) {
  const bool directory = S_ISDIR(entry.type);
  touch(txn, entry.parent, directory ? -1 : 0);
  Inode& inode = txn.inodes().edit(entry.inode);
  inode.links = directory ? 0 : inode.links - 1;
  inode.changed = now();
  txn.quotas().drop_link(entry.inode);
  if (inode.links != 0) {
    txn.policies().relink(entry.inode);
  } else if (references_(txn).contains(entry.inode)) {
    txn.on_success([&unlinked = unlinked_(txn), id = entry.inode] { unlinked.insert(id); });
  } else {
    return entry.inode;
  }
  return std::nullopt;
}

void Tree::remove(InodeId parent, std::string_view name, bool directory) {
  const std::optional<InodeId> unused = use_.gate.change(Growth::kNone, [&](Transaction& txn) {
    const std::optional<Entry> entry = find_entry(txn, parent, name);
    if (!entry) fail(ENOENT, "no such name");
    require_removable(txn, *entry, directory);
    txn.entries().remove(*entry);
    return drop_link(txn, *entry);
  });
  if (unused) use_.eraser.erase(*unused);
}

}  // namespace terrace
