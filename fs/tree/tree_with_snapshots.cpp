#include "fs/tree/tree_with_snapshots.h"

#include <sys/stat.h>

#include "tiering/catalog/past.h"

namespace terrace {
namespace {

Attributes as_shown(const SnapshotNode& node, Attributes attributes) {
  attributes.id = node.id();
  attributes.shown_number = node.shown_number();
  if (!S_ISDIR(attributes.mode)) attributes.mode &= ~uint32_t{S_ISUID | S_ISGID};
  attributes.device = 0;
  attributes.is_fleeting = S_ISDIR(attributes.mode) && node.depth == 0;
  return attributes;
}

}  // namespace

FrozenTree TreeWithSnapshots::frozen(const SnapshotNode& node) {
  return {use_, use_.catalog.transact([&](Transaction& txn) {
            const Snapshot* snapshot = txn.snapshots().in_slot(node.slot);
            if (snapshot == nullptr) fail(ESTALE, "the snapshot has been deleted");
            return snapshot->id;
          })};
}

Attributes TreeWithSnapshots::attributes_of_list(InodeId directory) {
  const Timestamp newest = use_.catalog.transact([](Transaction& txn) {
    const std::map<SnapshotId, Snapshot>& all = txn.snapshots().all();
    return Timestamp{all.empty() ? 0 : all.rbegin()->second.created_at};
  });
  Attributes list = live_.attributes(directory);
  list.id = SnapshotNode::list_of(directory).id();
  list.mode = S_IFDIR | 0555;
  // To `find`, 1 says that the number of subdirectories is not known.
  list.links = 1;
  list.flags = 0;
  list.accessed = list.modified = newest;
  // An NFS client keeps a listing until this changes.
  list.changed = live_.now();
  list.is_fleeting = true;
  return list;
}

std::optional<Attributes> TreeWithSnapshots::find_snapshot(InodeId directory, std::string_view name) {
  return use_.catalog.transact([&](Transaction& txn) -> std::optional<Attributes> {
    const Snapshot* snapshot = txn.snapshots().find(name);
    const std::optional<Inode> then =
        snapshot != nullptr ? Past(txn.tables(), snapshot->id).find_inode(directory) : std::nullopt;
    if (!then) return std::nullopt;
    return as_shown({directory, SnapshotNode::slot_of(snapshot->id), 0, name != snapshot->name},
                    stored_attributes(*then));
  });
}

SnapshotNode TreeWithSnapshots::parent_of(const SnapshotNode& node) {
  if (node.is_list()) return {node.inode};
  if (node.depth == 0) return SnapshotNode::list_of(node.inode);
  return {frozen(node).lookup(node.inode, "..").value().id, node.slot, node.depth - 1, node.by_stamp};
}

std::optional<Attributes> TreeWithSnapshots::lookup(InodeId parent, std::string_view name) {
  const SnapshotNode node = SnapshotNode::of(parent);
  if (node.is_live()) {
    std::optional<Attributes> found = live_.lookup(parent, name);
    const auto has_had_one = [](Transaction& txn) { return txn.snapshots().last_taken() != SnapshotId{}; };
    if (found || name != kSnapshotsDirectory || !use_.catalog.transact(has_had_one)) return found;
    return attributes_of_list(parent);
  }
  if (name == ".") return attributes(parent);
  if (name == "..") return lookup(parent_of(node).id(), ".");
  if (node.is_list()) return find_snapshot(node.inode, name);
  const std::optional<Attributes> found = frozen(node).lookup(node.inode, name);
  return found ? std::optional(as_shown(node.child(found->id, S_ISDIR(found->mode)), *found)) : std::nullopt;
}

// Each snapshot has two cookies: for its name, and for its stamp's if that is another.
void TreeWithSnapshots::list_snapshots(InodeId directory, uint64_t after_cookie, const Lister& take) {
  if (after_cookie < 1 && !take({".", 1, SnapshotNode::list_of(directory).id(), S_IFDIR})) return;
  if (after_cookie < 2 && !take({"..", 2, directory, S_IFDIR})) return;
  for (SnapshotId done{minus(after_cookie, kDotCookies + 1) / 2};;) {
    const auto [snapshot, has_it] = use_.catalog.transact([&](Transaction& txn) {
      const Snapshot* next = txn.snapshots().find(txn.snapshots().oldest_after(done));
      if (next == nullptr) return std::pair(Snapshot{}, false);
      return std::pair(*next, Past(txn.tables(), next->id).find_inode(directory).has_value());
    });
    if ((done = snapshot.id) == SnapshotId{}) return;
    if (!has_it) continue;
    const InodeId shown = SnapshotNode{directory, SnapshotNode::slot_of(done)}.id();
    const std::string stamp = stamp_name(snapshot.stamp);
    const uint64_t cookie = kDotCookies + 2 * number(done);
    if (stamp != snapshot.name && cookie > after_cookie && !take({snapshot.name, cookie, shown, S_IFDIR}))
      return;
    if (!take({stamp, cookie + 1, shown, S_IFDIR})) return;
  }
}

void TreeWithSnapshots::list(InodeId directory, uint64_t after_cookie, bool with_attributes,
                             const Lister& take, uint64_t last_cookie) {
  const SnapshotNode node = SnapshotNode::of(directory);
  if (node.is_live()) return live_.list(directory, after_cookie, with_attributes, take, last_cookie);
  if (node.is_list()) return list_snapshots(node.inode, after_cookie, take);
  frozen(node).list(node.inode, after_cookie, with_attributes, [&](Listed listed) {
    const SnapshotNode child = listed.name == ".." && node.depth == 0
                                   ? SnapshotNode::list_of(node.inode)
                                   : node.child(listed.inode, S_ISDIR(listed.type));
    listed.inode = InodeId{child.shown_number()};
    if (listed.attributes) listed.attributes = as_shown(child, *listed.attributes);
    return take(listed);
  });
}

void TreeWithSnapshots::forget(InodeId inode, uint64_t references) {
  if (!is_read_only(inode)) live_.forget(inode, references);
}

Attributes TreeWithSnapshots::attributes(InodeId inode) {
  const SnapshotNode node = SnapshotNode::of(inode);
  if (node.is_live()) return live_.attributes(inode);
  return node.is_list() ? attributes_of_list(node.inode)
                        : as_shown(node, frozen(node).attributes(node.inode));
}

std::string TreeWithSnapshots::read_link(InodeId inode) {
  const SnapshotNode node = SnapshotNode::of(inode);
  return node.is_live() ? live_.read_link(inode) : frozen(node).read_link(node.inode);
}

VolumeStats TreeWithSnapshots::volume_stats(InodeId inode) {
  return live_.volume_stats(is_read_only(inode) ? kRootInode : inode);
}

size_t TreeWithSnapshots::read(InodeId inode, uint64_t offset, MutableBytes to, ReadCursor& cursor) {
  const SnapshotNode node = SnapshotNode::of(inode);
  return node.is_live() ? live_.read(inode, offset, to, cursor)
                        : frozen(node).read(node.inode, offset, to, cursor);
}

std::optional<uint64_t> TreeWithSnapshots::seek(InodeId inode, uint64_t offset, bool data) {
  const SnapshotNode node = SnapshotNode::of(inode);
  return node.is_live() ? live_.seek(inode, offset, data) : frozen(node).seek(node.inode, offset, data);
}

std::vector<StoredRun> TreeWithSnapshots::stored_runs(InodeId inode, Span span) {
  const SnapshotNode node = SnapshotNode::of(inode);
  return node.is_live() ? live_.stored_runs(inode, span) : frozen(node).stored_runs(node.inode, span);
}

std::optional<std::string> TreeWithSnapshots::get_xattr(InodeId inode, std::string_view name) {
  const SnapshotNode node = SnapshotNode::of(inode);
  if (node.is_live()) return live_.get_xattr(inode, name);
  if (node.is_list() || name == kCapabilityXattr) return std::nullopt;
  FrozenTree tree = frozen(node);
  if (name != kWithheldXattr) return tree.get_xattr(node.inode, name);
  const Attributes then = tree.attributes(node.inode);
  return fmt::format("{} {} {}", then.mode, then.device,
                     tree.get_xattr(node.inode, kCapabilityXattr).value_or(""));
}

std::vector<std::string> TreeWithSnapshots::list_xattrs(InodeId inode) {
  const SnapshotNode node = SnapshotNode::of(inode);
  if (node.is_live()) return live_.list_xattrs(inode);
  std::vector<std::string> names =
      node.is_list() ? std::vector<std::string>() : frozen(node).list_xattrs(node.inode);
  std::erase(names, kCapabilityXattr);
  return names;
}

bool TreeWithSnapshots::has_fleeting_name(InodeId parent, std::string_view name) const {
  return name == kSnapshotsDirectory || SnapshotNode::of(parent).is_list();
}

}  // namespace terrace
