// The ioctls: those of chattr(1), in both their forms, and our own.
#include <linux/fs.h>

#include <algorithm>
#include <cstring>

#include "fs/fuse/request.h"
#include "fs/tree/ioctls.h"

namespace terrace {
namespace {

template <typename Argument>
Argument argument_of(const void* bytes, size_t size) {
  Argument argument{};
  if (size != 0) std::memcpy(&argument, bytes, std::min(size, sizeof argument));
  return argument;
}

uint32_t flags_from(const fsxattr& asked) {
  if ((asked.fsx_xflags & ~uint32_t{FS_XFLAG_IMMUTABLE | FS_XFLAG_APPEND}) != 0 || asked.fsx_projid != 0 ||
      asked.fsx_extsize != 0 || asked.fsx_cowextsize != 0)
    fail(EOPNOTSUPP, "no such attribute");
  return ((asked.fsx_xflags & FS_XFLAG_IMMUTABLE) != 0 ? kImmutable : 0) |
         ((asked.fsx_xflags & FS_XFLAG_APPEND) != 0 ? kAppendOnly : 0);
}

void get_flags(fuse_req_t request, InodeId inode, unsigned command, size_t room) {
  const uint32_t flags = context_of(request).view.attributes(inode).flags;
  const fsxattr extended{.fsx_xflags = ((flags & kImmutable) != 0 ? FS_XFLAG_IMMUTABLE : 0U) |
                                       ((flags & kAppendOnly) != 0 ? FS_XFLAG_APPEND : 0U)};
  command == FS_IOC_GETFLAGS ? fuse_reply_ioctl(request, 0, &flags, std::min(room, sizeof flags))
                             : fuse_reply_ioctl(request, 0, &extended, std::min(room, sizeof extended));
}

// The kernel has checked the caller's right to.
void set_flags(fuse_req_t request, fuse_ino_t inode, uint32_t flags) {
  require_live(request, {inode});
  if ((flags & ~(kImmutable | kAppendOnly)) != 0) fail(EOPNOTSUPP, "no such flag");
  context_of(request).tree.change(InodeId{inode}, {.flags = flags});
  drop_cached_attributes(request, inode);
  sync_change_if_asked(request, {inode});
  fuse_reply_ioctl(request, 0, nullptr, 0);
}

}  // namespace

void add_ioctl_operations(fuse_lowlevel_ops& operations) {
  operations.ioctl = [](fuse_req_t request, fuse_ino_t inode, unsigned command, void*, fuse_file_info* file,
                        unsigned flags, const void* given, size_t size, size_t room) {
    serve(request, [&](Tree& tree) {
      if (command == FS_IOC_GETFLAGS || command == FS_IOC_FSGETXATTR)
        return get_flags(request, InodeId{inode}, command, room);
      if (command == FS_IOC_SETFLAGS) return set_flags(request, inode, argument_of<uint32_t>(given, size));
      if (command == FS_IOC_FSSETXATTR)
        return set_flags(request, inode, flags_from(argument_of<fsxattr>(given, size)));
      if (command != kExpectColdWritesIoctl || (flags & FUSE_IOCTL_DIR) != 0)
        return void(fuse_reply_err(request, ENOTTY));
      require_live(request, {inode});
      tree.expect_cold_writes(InodeId{inode});
      handle_of(file).expects_cold_writes = true;
      fuse_reply_ioctl(request, 0, nullptr, 0);
    });
  };
}

}  // namespace terrace
