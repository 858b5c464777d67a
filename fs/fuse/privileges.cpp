#include "fs/fuse/privileges.h"

#include <linux/fuse.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <vector>

#include "fs/fuse/request.h"
#include "fs/tree/snapshot_nodes.h"

namespace terrace {
namespace {

// libfuse 3.14 passes on none of this protocol's flags, so they are taken from the request itself.
template <typename Body>
struct RawRequest {
  fuse_in_header header;
  Body body;
};

template <typename Body>
RawRequest<Body> raw_request() {
  RawRequest<Body> raw{};
  std::memcpy(&raw, request_memory->bytes().data(), sizeof raw);
  return raw;
}

ssize_t send_reply(int device, iovec* parts, int count, void* /*user_data*/) {
  constexpr size_t kFlagsAt = offsetof(fuse_init_out, flags);
  const bool answers_init = request_memory && raw_request<fuse_init_in>().header.opcode == FUSE_INIT;
  if (answers_init && count == 2 && parts[1].iov_len >= kFlagsAt + sizeof(uint32_t)) {
    static_cast<fuse_init_out*>(parts[1].iov_base)->flags |=
        raw_request<fuse_init_in>().body.flags & FUSE_HANDLE_KILLPRIV_V2;
  }
  return writev(device, parts, count);
}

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

void offer_to_clear_privileges(fuse_session* session) {
  static constexpr fuse_custom_io kIo{
      .writev = send_reply,
      .read = [](int device, void* to, size_t size, void*) { return read(device, to, size); }};
  fuse_session_custom_io(session, &kIo, fuse_session_fd(session));
}

bool caller_is_in_group(fuse_req_t request, gid_t group) {
  const fuse_ctx& caller = *fuse_req_ctx(request);
  if (caller.uid == 0 || caller.gid == group) return true;
  std::vector<gid_t> groups(std::max(fuse_req_getgroups(request, 0, nullptr), 0));
  fuse_req_getgroups(request, static_cast<int>(groups.size()), groups.data());
  return std::ranges::count(groups, group) != 0;
}

void clear_privileges_for_setattr(fuse_req_t request, InodeId inode, int which, AttributeChange& change) {
  Tree& tree = context_of(request).tree;
  const bool asked = (raw_request<fuse_setattr_in>().body.valid & FATTR_KILL_SUIDGID) != 0;
  // This is chown(-1, -1), which anyone may send, or it announces a write.
  const bool sets_nothing = (which & ~FUSE_SET_ATTR_CTIME) == 0;
  if (asked || change.size) clear_capabilities(tree, inode);
  if (!asked && !sets_nothing) return;
  const Attributes file = tree.attributes(inode);
  const uid_t caller = fuse_req_ctx(request)->uid;
  if (S_ISDIR(file.mode) || (!asked && caller != 0 && caller != file.uid)) return;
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
  if (fuse_req_ctx(request)->uid != 0) clear_mode_bits(request, inode);
}

}  // namespace terrace
