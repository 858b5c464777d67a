#include "fs/fuse/privileges.h"

#include "fs/fuse/caller.h"
#include "fs/fuse/raw_protocol.h"
#include "fs/fuse/request.h"
#include "fs/tree/snapshot_nodes.h"

namespace terrace {
namespace {

uint32_t unprivileged_mode(fuse_req_t request, const Attributes& file, uint32_t mode) {
  const bool drops_setgid =
      (mode & S_ISGID) != 0 && ((mode & S_IXGRP) != 0 || !caller_is_in_group(request, file.gid));
  return mode & ~uint32_t{S_ISUID} & ~(drops_setgid ? uint32_t{S_ISGID} : 0);
}

void clear_capabilities(Tree& tree, InodeId inode) {
  if (tree.get_xattr(inode, kCapabilityXattr)) tree.remove_xattr(inode, kCapabilityXattr);
}

// For a request whose reply carries no attributes.
void clear_mode_bits(fuse_req_t request, InodeId inode) {
  FuseContext& context = context_of(request);
  const Attributes file = context.tree.attributes(inode);
  const uint32_t mode = unprivileged_mode(request, file, file.mode);
  if (mode == file.mode) return;
  context.tree.change(inode, {.mode = mode});
  fuse_lowlevel_notify_inval_inode(context.session, number(inode), -1, 0);
}

}  // namespace

void clear_privileges_for_setattr(fuse_req_t request, InodeId inode, int which, AttributeChange& change) {
  Tree& tree = context_of(request).tree;
  const bool asked = (raw_request<fuse_setattr_in>().body.valid & FATTR_KILL_SUIDGID) != 0;
  // This is chown(-1, -1), which anyone may send, or it announces a write.
  const bool sets_nothing = (which & ~FUSE_SET_ATTR_CTIME) == 0;
  if (asked || change.size) clear_capabilities(tree, inode);
  if (!asked && !sets_nothing) return;
  const Attributes file = tree.attributes(inode);
  if (S_ISDIR(file.mode) || (change.mode.value_or(file.mode) & (S_ISUID | S_ISGID)) == 0) return;
  if (const std::optional<uid_t> caller = calling_user(request); !asked && caller != 0U && caller != file.uid)
    return;
  const uint32_t mode = unprivileged_mode(request, file, change.mode.value_or(file.mode));
  if (mode != change.mode.value_or(file.mode)) change.mode = mode;
}

void clear_privileges_for_write(fuse_req_t request, InodeId inode) {
  const uint32_t flags = raw_request<fuse_write_in>().body.write_flags;
  clear_capabilities(context_of(request).tree, inode);
  if ((flags & FUSE_WRITE_KILL_SUIDGID) != 0) clear_mode_bits(request, inode);
}

void clear_privileges_for_fallocate(fuse_req_t request, InodeId inode) {
  clear_capabilities(context_of(request).tree, inode);
  const uint32_t mode = context_of(request).tree.attributes(inode).mode;
  if ((mode & (S_ISUID | S_ISGID)) != 0 && calling_user(request) != 0U) clear_mode_bits(request, inode);
}

}  // namespace terrace
