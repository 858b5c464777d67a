// Tree: attributes, and the contents of files.
#include <linux/falloc.h>
#include <sys/stat.h>

#include "fs/tree/acl.h"
#include "fs/tree/tree.h"

namespace terrace {

Attributes Tree::attributes_of(const Inode& inode) const {
  constexpr uint64_t kDirectoryBytes = 4096;
  const bool directory = S_ISDIR(inode.mode);
  return {inode.id, inode.mode, inode.uid, inode.gid, inode.links,
          directory ? kDirectoryBytes : files_.size(inode), files_.allocated_bytes(inode), inode.device,
          inode.accessed, inode.modified, inode.changed,
          // Until buffered bytes are stored, it is not known how many of them fill holes.
          inode.stored_bytes != 0 && store_.buffer.find(inode.id) != nullptr};
}

Attributes Tree::attributes(InodeId inode) {
  const Lock lock = catalog_.lock();
  return attributes_of(catalog_.inodes().get(inode));
}

void Tree::require_regular(InodeId id) {
  const uint32_t mode = catalog_.inodes().get(id).mode;
  if (!S_ISREG(mode)) fail(S_ISDIR(mode) ? EISDIR : EINVAL, "not a regular file");
}

void Tree::leave_file_times_to_caller() {
  const Lock lock = catalog_.lock();
  caller_sets_file_times_ = true;
}

void Tree::touch_contents(InodeId id) {
  if (!caller_sets_file_times_) touch(id);
}

Attributes Tree::change(InodeId inode, const AttributeChange& change) {
  Lock lock = catalog_.lock();
  files_.admit_change(lock, false);
  if (change.size) {
    require_regular(inode);
    files_.resize(lock, inode, *change.size);
    touch_contents(inode);
  }
  Inode& changed = catalog_.inodes().edit(inode);
  changed.uid = change.uid.value_or(changed.uid);
  changed.gid = change.gid.value_or(changed.gid);
  changed.accessed = change.accessed.value_or(changed.accessed);
  changed.modified = change.modified.value_or(changed.modified);
  changed.changed = change.changed.value_or(now());
  if (change.mode) {
    changed.mode = (changed.mode & S_IFMT) | (*change.mode & ALLPERMS);
    if (const std::optional<std::string> stored = catalog_.xattrs().find(inode, kAccessAclName)) {
      Acl acl(*stored);
      acl.set_permissions(changed.mode);
      catalog_.xattrs().set(inode, kAccessAclName, acl.xattr());
    }
  }
  return attributes_of(changed);
}

std::string Tree::read_link(InodeId inode) {
  const Lock lock = catalog_.lock();
  const Inode& link = catalog_.inodes().get(inode);
  if (!S_ISLNK(link.mode)) fail(EINVAL, "not a symbolic link");
  return link.target;
}

VolumeStats Tree::volume_stats(InodeId inode) {
  const Lock lock = catalog_.lock();
  return {files_.space(catalog_.inodes().get(inode).policy.redundancy),
          catalog_.ledger().get(Account::kInodes)};
}

void Tree::write(InodeId inode, std::optional<uint64_t> offset, Bytes bytes,
                 const std::shared_ptr<AlignedBuffer>& holder) {
  Chunk chunk = files_.stage(bytes, holder);
  Lock lock = catalog_.lock();
  require_regular(inode);
  if (bytes.empty()) return;
  files_.write(lock, inode, offset, std::move(chunk));
  touch_contents(inode);
}

void Tree::allocate(InodeId inode, int mode, uint64_t offset, uint64_t length) {
  const bool keeps_size = (mode & FALLOC_FL_KEEP_SIZE) != 0;
  const int action = mode & ~FALLOC_FL_KEEP_SIZE;
  if (action != 0 && action != FALLOC_FL_ZERO_RANGE && !(action == FALLOC_FL_PUNCH_HOLE && keeps_size))
    fail(EOPNOTSUPP, "no such fallocate mode");
  if (length == 0) fail(EINVAL, "an empty range");
  if (offset > kMaxFileBytes || length > kMaxFileBytes - offset)
    fail(EFBIG, "a file holds at most {}", format_size(kMaxFileBytes));
  const uint64_t end = offset + length;
  Lock lock = catalog_.lock();
  require_regular(inode);
  // Zeroing allocates first too, so that it fails for lack of space before it has changed anything.
  if (action != FALLOC_FL_PUNCH_HOLE) files_.allocate(lock, inode, offset, end);
  if (action != 0) files_.punch(lock, inode, offset, end, action == FALLOC_FL_ZERO_RANGE);
  if (!keeps_size && end > files_.size(catalog_.inodes().get(inode))) files_.resize(lock, inode, end);
  touch_contents(inode);
}

std::optional<uint64_t> Tree::seek(InodeId inode, uint64_t offset, bool data) {
  Lock lock = catalog_.lock();
  return files_.seek(lock, inode, offset, data);
}

void Tree::sync(InodeId inode) {
  inode == kRootInode ? store_.flusher.sync_all() : store_.flusher.sync_file(inode);
}

}  // namespace terrace
