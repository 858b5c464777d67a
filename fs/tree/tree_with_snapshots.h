// The live tree, with `.snapshots/NAME` in every directory once the pool has had a snapshot.
//
// `.snapshots` is never listed, and gives way to a real entry of that name. Nothing under it is setuid or
// setgid, has capabilities, or names a device.
#pragma once

#include "fs/tree/frozen_tree.h"
#include "fs/tree/snapshot_nodes.h"
#include "fs/tree/tree.h"

namespace terrace {

class TreeWithSnapshots final : public ReadableTree {
 public:
  TreeWithSnapshots(Tree& live, const FileAccess& access) : live_(live), use_(access) {}

  std::optional<Attributes> lookup(InodeId parent, std::string_view name) override;
  void list(InodeId directory, uint64_t after_cookie, bool with_attributes, const Lister& take,
            uint64_t last_cookie = UINT64_MAX) override;
  void forget(InodeId inode, uint64_t references) override;
  Attributes attributes(InodeId inode) override;
  std::string read_link(InodeId inode) override;
  VolumeStats volume_stats(InodeId inode) override;
  size_t read(InodeId inode, uint64_t offset, MutableBytes to, ReadCursor& cursor) override;
  std::optional<uint64_t> seek(InodeId inode, uint64_t offset, bool data) override;
  std::vector<StoredRun> stored_runs(InodeId inode, Span span) override;
  std::optional<std::string> get_xattr(InodeId inode, std::string_view name) override;
  std::vector<std::string> list_xattrs(InodeId inode) override;

  bool is_read_only(InodeId inode) const override { return !SnapshotNode::of(inode).is_live(); }
  bool has_fleeting_name(InodeId parent, std::string_view name) const override;
  bool has_fleeting_listing(InodeId directory) const override {
    return SnapshotNode::of(directory).is_list();
  }

 private:
  FrozenTree frozen(const SnapshotNode& node);
  Attributes attributes_of_list(InodeId directory);
  std::optional<Attributes> find_snapshot(InodeId directory, std::string_view name);
  void list_snapshots(InodeId directory, uint64_t after_cookie, const Lister& take);
  SnapshotNode parent_of(const SnapshotNode& node);

  Tree& live_;
  const FileAccess use_;
};

}  // namespace terrace
