// The tree of one snapshot, with the live tree's inode ids. Every call gives ESTALE once it has been deleted.
#pragma once

#include "fs/tree/readable_tree.h"
#include "tiering/pool/pool.h"

namespace terrace {

class FrozenTree final : public ReadableTree {
 public:
  FrozenTree(const FileAccess& access, SnapshotId snapshot) : use_(access), snapshot_(snapshot) {}

  std::optional<Attributes> lookup(InodeId parent, std::string_view name) override;
  void list(InodeId directory, uint64_t after_cookie, bool with_attributes, const Lister& take,
            uint64_t last_cookie = UINT64_MAX) override;
  void forget(InodeId /*inode*/, uint64_t /*references*/) override {}
  Attributes attributes(InodeId inode) override { return stored_attributes(inode_of(inode)); }
  std::string read_link(InodeId inode) override;
  VolumeStats volume_stats(InodeId inode) override;
  size_t read(InodeId inode, uint64_t offset, MutableBytes to, ReadCursor& cursor) override {
    return use_.past_reader.read(snapshot_, inode, offset, to, cursor);
  }
  std::optional<uint64_t> seek(InodeId inode, uint64_t offset, bool data) override {
    return use_.past_reader.seek(snapshot_, inode, offset, data);
  }
  std::vector<StoredRun> stored_runs(InodeId inode, Span span) override {
    return use_.past_reader.stored_runs(snapshot_, inode, span);
  }
  std::optional<std::string> get_xattr(InodeId inode, std::string_view name) override;
  std::vector<std::string> list_xattrs(InodeId inode) override;
  bool is_read_only(InodeId /*inode*/) const override { return true; }

 private:
  Inode inode_of(InodeId id);

  const FileAccess use_;
  const SnapshotId snapshot_;
};

}  // namespace terrace
