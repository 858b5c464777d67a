// A whole filesystem on a pool, with no FUSE in it. Thread-safe. This is the live tree.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_set>
#include <vector>

#include "fs/tree/readable_tree.h"
#include "fs/tree/references.h"
#include "tiering/pool/pool.h"

namespace terrace {

constexpr size_t kMaxLinkTargetBytes = 4095;
constexpr uint32_t kMaxLinks = 65000;
constexpr size_t kMaxXattrBytes = 65536;  // of one value, and of all of an inode's names together

struct NewNode {
  uint32_t mode = 0;  // with the type, before the umask
  uint32_t umask = 0;
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint64_t device = 0;
  std::string_view target;  // of a symbolic link
};

struct AttributeChange {
  std::optional<uint32_t> mode;
  std::optional<uint32_t> uid;
  std::optional<uint32_t> gid;
  std::optional<uint64_t> size;
  std::optional<Timestamp> accessed;
  std::optional<Timestamp> modified;
  std::optional<Timestamp> changed;  // by default, now
  std::optional<uint32_t> flags;
};

enum class RenameMode { kReplace, kNoReplace, kExchange };
enum class XattrMode { kEither, kCreate, kReplace };

bool is_policy_xattr(std::string_view name);

class Tree final : public ReadableTree {
 public:
  explicit Tree(Pool& pool) : pool_(pool), use_(pool.file_access()) {}
  Timestamp now() const { return Timestamp::of(use_.clock.wall()); }
  const MemoryAllowance& memory() const { return pool_.members().memory(); }

  // Names. Those that give Attributes return a reference, as lookup() does. All heed the chattr flags.
  std::optional<Attributes> lookup(InodeId parent, std::string_view name) override;
  Attributes make(InodeId parent, std::string_view name, const NewNode& node);
  // As O_TMPFILE: it goes with its last reference, unless link() has given it a name.
  Attributes make_nameless(InodeId parent, const NewNode& node);
  Attributes link(InodeId inode, InodeId parent, std::string_view name);
  void list(InodeId directory, uint64_t after_cookie, bool with_attributes, const Lister& take,
            uint64_t last_cookie = UINT64_MAX) override;
  // Every name that is made from now on has a higher cookie.
  uint64_t newest_cookie();
  void forget(InodeId inode, uint64_t references) override;
  void unlink(InodeId parent, std::string_view name) { remove(parent, name, false); }
  void remove_directory(InodeId parent, std::string_view name) { remove(parent, name, true); }
  // Returns the directories whose ".." has changed. A `whiteout` is made under the old name, in the same
  // step.
  std::vector<InodeId> rename(InodeId parent, std::string_view name, InodeId new_parent,
                              std::string_view new_name, RenameMode mode,
                              const std::optional<NewNode>& whiteout = std::nullopt);

  // Attributes.
  Attributes attributes(InodeId inode) override;
  Attributes change(InodeId inode, const AttributeChange& change);
  // Moves atime, and not ctime.
  void note_access(InodeId inode);
  std::string read_link(InodeId inode) override;
  VolumeStats volume_stats(InodeId inode) override;

  // Contents of regular files.
  // From now on, changing a file's contents or size moves its mtime only as change() is told to.
  void leave_file_times_to_caller() { caller_sets_file_times_ = true; }
  size_t read(InodeId inode, uint64_t offset, MutableBytes to, ReadCursor& cursor) override {
    return use_.reader.read(inode, offset, to, cursor);
  }
  // With no offset, at the end. If the bytes lie in `holder`, nobody may change it afterwards.
  void write(InodeId inode, std::optional<uint64_t> offset, Bytes bytes,
             const std::shared_ptr<AlignedBuffer>& holder = nullptr);
  // What is written to it between these two is not expected to be used soon, and goes straight to coded
  // stripes.
  void expect_cold_writes(InodeId inode) { use_.writer.expect_cold_writes(inode); }
  void end_cold_writes(InodeId inode) { use_.writer.end_cold_writes(inode); }
  // `mode` as for fallocate(2).
  void allocate(InodeId inode, int mode, uint64_t offset, uint64_t length);
  std::optional<uint64_t> seek(InodeId inode, uint64_t offset, bool data) override;
  std::vector<StoredRun> stored_runs(InodeId inode, Span span) override {
    return use_.reader.stored_runs(inode, span);
  }
  // As copy_file_range(2), from a file of this tree or of its snapshots. `cursor` is the source's.
  uint64_t copy(ReadableTree& tree, InodeId source, Span span, ReadCursor& cursor, InodeId inode,
                uint64_t offset);
  // Makes the inode durable, and every change to names and attributes so far. For the root
  // directory, everything.
  void sync(InodeId inode);
  // Makes every change to names and attributes durable, without waiting for any file's contents.
  void sync_names() { use_.committer.commit(); }

  // Xattrs. The policy is one that list_xattrs() leaves out, so that copies do not pick it up.
  std::optional<std::string> get_xattr(InodeId inode, std::string_view name) override;
  std::vector<std::string> list_xattrs(InodeId inode) override;
  // With `drop_setgid`, setting an ACL clears that bit, as for a caller outside the file's group.
  void set_xattr(InodeId inode, std::string_view name, std::string_view value, XattrMode mode,
                 bool drop_setgid = false);
  void remove_xattr(InodeId inode, std::string_view name);

 private:
  Attributes attributes_of(Transaction& txn, const Inode& inode) const;
  // Must come after the transaction's last use of the tables.
  Attributes refer_to(Transaction& txn, const Inode& inode);
  // Without a name, or a place in its quota.
  Inode& add_inode(Transaction& txn, InodeId parent, const NewNode& node, uint32_t links) const;
  Inode& add_named(Transaction& txn, InodeId parent, std::string_view name, const NewNode& node) const;
  Inode& add_first_link(Transaction& txn, InodeId inode, InodeId parent);
  void touch(Transaction& txn, InodeId id, int added_links = 0) const;
  std::optional<Timestamp> time_for_contents() const;
  // Returns the inode if it is now to be erased.
  std::optional<InodeId> drop_link(Transaction& txn, const Entry& entry);
  void arrive(Transaction& txn, const Entry& entry, InodeId parent) const;
  void remove(InodeId parent, std::string_view name, bool directory);

  Pool& pool_;  // for policies
  const FileAccess use_;
  GuardedValue<References> references_;
  GuardedValue<std::unordered_set<InodeId>> unlinked_;  // of those, the ones without a link
  GuardedValue<std::unordered_set<InodeId>> nameless_;  // of those, the ones that have never had one
  std::atomic<bool> caller_sets_file_times_ = false;
};

}  // namespace terrace
