// Tree: rename.
#include <sys/stat.h>

#include <set>

#include "fs/tree/rules.h"
#include "fs/tree/tree.h"

namespace terrace {

namespace {

void require_outside(Transaction& txn, InodeId directory, const Entry& moved) {
  for (; S_ISDIR(moved.type) && directory != moved.parent && directory != kRootInode;
       directory = txn.inodes().get(directory).parent) {
    if (directory == moved.inode) fail(EINVAL, "a directory cannot move into itself");
  }
}

}  // namespace

// The entry's inode now has a name in `parent` instead.
void Tree::arrive(Transaction& txn, const Entry& entry, InodeId parent) const {
  const int links = S_ISDIR(entry.type) ? 1 : 0;
  touch(txn, entry.parent, -links);
  touch(txn, parent, links);
  Inode& inode = txn.inodes().edit(entry.inode);
  inode.changed = now();
  inode.parent = parent;
  txn.quotas().refresh(entry.inode, parent);
  // Within one directory too: a new policy that is on its way through may have passed the new name.
  const Policy policy = inode.policy;
  if (entry.parent != parent || policy != txn.inodes().get(parent).policy)
    txn.policies().relink(entry.inode, parent);
}

std::vector<InodeId> Tree::rename(InodeId parent, std::string_view name, InodeId new_parent,
                                  std::string_view new_name, RenameMode mode,
                                  const std::optional<NewNode>& whiteout) {
  // A file that replaces another must reach the disk no later than its new name.
  std::set<InodeId> flushed;
  const auto secure = [&](Transaction& txn, InodeId inode) {
    if (flushed.contains(inode) || use_.committer.order_before_commit(txn, inode)) return;
    Transaction::retry_after([this, &flushed, inode] {
      use_.syncer.flush({inode});
      flushed.insert(inode);
    });
  };
  struct Outcome {
    std::vector<InodeId> moved_directories;
    std::optional<InodeId> unused;
  };
  const Outcome done =
      use_.gate.change(whiteout ? Growth::kNames : Growth::kNone, [&](Transaction& txn) -> Outcome {
        const std::optional<Entry> from = find_entry(txn, parent, name);
        const std::optional<Entry> to = find_entry(txn, new_parent, new_name);
        if (!from || (!to && mode == RenameMode::kExchange)) fail(ENOENT, "no such name");
        if (to && mode == RenameMode::kNoReplace) fail(EEXIST, "the name is taken");
        if (to && to->inode == from->inode) return {};
        require_outside(txn, new_parent, *from);
        require_free_to_go(txn, *from);
        to ? require_free_to_go(txn, *to) : require_open_to_names(txn, new_parent);
        txn.quotas().require_same_project(parent, new_parent);
        if (to)
          mode == RenameMode::kExchange ? require_outside(txn, parent, *to)
                                        : require_removable(txn, *to, S_ISDIR(from->type));
        if (to) secure(txn, from->inode);
        if (mode == RenameMode::kExchange) secure(txn, to->inode);

        Outcome outcome;

        EntryTable& entries = txn.entries();
        if (to) {
          entries.redirect(*to, from->inode, from->type);
        } else {
          entries.add(new_parent, new_name, from->inode, from->type);
        }
        if (mode == RenameMode::kExchange) {
          entries.redirect(*from, to->inode, to->type);
          arrive(txn, *to, parent);
        } else {
          entries.remove(*from);
          if (to) outcome.unused = drop_link(txn, *to);
        }
        arrive(txn, *from, new_parent);
        if (whiteout) add_named(txn, parent, name, *whiteout);

        if (parent == new_parent) return outcome;
        if (S_ISDIR(from->type)) outcome.moved_directories.push_back(from->inode);
        if (mode == RenameMode::kExchange && S_ISDIR(to->type))
          outcome.moved_directories.push_back(to->inode);
        return outcome;
      });
  if (done.unused) use_.eraser.erase(*done.unused);
  return done.moved_directories;
}

}  // namespace terrace
