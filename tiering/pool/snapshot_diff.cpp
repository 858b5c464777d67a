#include "tiering/pool/snapshot_diff.h"

#include <sys/stat.h>

#include <algorithm>
#include <set>

#include "tiering/catalog/past.h"

namespace terrace {
namespace {

// Compares one inode's two states, in one transaction.
class InodeDiff {
 public:
  InodeDiff(Tables& tables, SnapshotId older, SnapshotId newer)
      : older_id_(older), older_(tables, older), newer_(tables, newer) {}

  std::vector<PathChange> run(InodeId id) {
    const std::optional<Inode> before = older_.find_inode(id);
    const std::optional<Inode> after = newer_.find_inode(id);
    if (!before && !after) return {};
    is_directory_ = S_ISDIR((before ? before : after)->mode);
    const bool changed = before && after && differ(*before, *after);
    if (id == kRootInode && changed) add(ChangeKind::kChanged, ".");
    std::vector<Entry> lost = links_of(older_, before);
    std::vector<Entry> gained = links_of(newer_, after);
    for (size_t i = 0; changed && i < gained.size(); ++i)
      add(ChangeKind::kChanged, newer_.path_of(gained[i]));
    const std::set<Name> old_names = names_of(lost);
    const std::set<Name> new_names = names_of(gained);
    std::erase_if(lost, [&](const Entry& link) { return new_names.contains({link.parent, link.name}); });
    std::erase_if(gained, [&](const Entry& link) { return old_names.contains({link.parent, link.name}); });
    for (; !lost.empty() && !gained.empty(); lost.pop_back(), gained.pop_back())
      add(ChangeKind::kRenamed, newer_.path_of(gained.back()), older_.path_of(lost.back()));
    for (const Entry& link : lost) {
      if (!is_replaced(link)) add(ChangeKind::kRemoved, older_.path_of(link));
    }
    for (const Entry& link : gained)
      add(is_replaced(link) ? ChangeKind::kChanged : ChangeKind::kAdded, newer_.path_of(link));
    return std::move(changes_);
  }

 private:
  using Name = std::pair<InodeId, std::string>;

  static std::vector<Entry> links_of(Past& past, const std::optional<Inode>& inode) {
    return inode ? past.links_to(inode->id, S_ISDIR(inode->mode) ? 1 : inode->links) : std::vector<Entry>();
  }

  static std::set<Name> names_of(const std::vector<Entry>& links) {
    std::set<Name> names;
    for (const Entry& link : links) names.emplace(link.parent, link.name);
    return names;
  }

  void add(ChangeKind kind, std::string path, std::string old_path = "") {
    changes_.push_back({kind, std::move(path), std::move(old_path), is_directory_});
  }

  // A program that sets a file's times back does not hide that it has written to it.
  bool differ(const Inode& before, const Inode& after) {
    if (before.mode != after.mode || before.uid != after.uid || before.gid != after.gid ||
        before.flags != after.flags)
      return true;
    if (!is_directory_ &&
        (after.written >= older_id_ || before.size != after.size || before.modified != after.modified))
      return true;
    if (!before.has_xattrs && !after.has_xattrs) return false;
    const std::vector<std::string> names = older_.xattr_names(before.id);
    return names != newer_.xattr_names(before.id) || std::ranges::any_of(names, [&](const std::string& name) {
             return older_.find_xattr(before.id, name) != newer_.find_xattr(before.id, name);
           });
  }

  // Whether a new file has taken the name of one that is gone, which is how editors save.
  bool is_replaced(const Entry& link) {
    const std::optional<Entry> before = older_.find_entry(link.parent, link.name);
    const std::optional<Entry> after = newer_.find_entry(link.parent, link.name);
    return before && after && !is_directory_ && before->type == after->type &&
           older_.find_inode(before->inode) && newer_.find_inode(after->inode) &&
           !newer_.find_inode(before->inode) && !older_.find_inode(after->inode);
  }

  const SnapshotId older_id_;
  Past older_;
  Past newer_;
  bool is_directory_ = false;
  std::vector<PathChange> changes_;
};

// Looks at the inode after the cursor.
DiffPage diff_next_inode(Tables& tables, const Snapshot& older, const Snapshot& newer, DiffCursor cursor) {
  InodeDiff diff(tables, older.id, newer.id);
  if (cursor.died != kPresent) {
    const std::optional<OldInode> old = tables.old_inodes().next_after(cursor.died, cursor.inode);
    if (!old || old->died >= newer.id) return {{}, DiffCursor{kPresent, older.last_inode}};
    // Of an inode's versions, only one was seen by the older snapshot.
    return {old->inode.born < older.id ? diff.run(old->inode.id) : std::vector<PathChange>(),
            DiffCursor{old->died, old->inode.id}};
  }
  const InodeId none{UINT64_MAX};
  const InodeId next = std::min(tables.inodes().next_id(cursor.inode).value_or(none),
                                tables.old_inodes().next_id(cursor.inode).value_or(none));
  if (next > newer.last_inode) return {};
  return {diff.run(next), DiffCursor{kPresent, next}};
}

}  // namespace

DiffPage diff_snapshots(Catalog& catalog, const Snapshot& older, const Snapshot& newer, DiffCursor cursor) {
  constexpr size_t kInodesPerPage = 4096;
  cursor.died = std::max(cursor.died, older.id);
  DiffPage page{{}, cursor};
  for (size_t i = 0; page.next && i < kInodesPerPage; ++i) {
    DiffPage one = catalog.transact(
        [&](Transaction& txn) { return diff_next_inode(txn.tables(), older, newer, *page.next); });
    std::ranges::move(one.changes, std::back_inserter(page.changes));
    page.next = one.next;
  }
  return page;
}

}  // namespace terrace
