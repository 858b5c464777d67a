// FUSE operations on attributes and xattrs.
#include <fcntl.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>

#include "fs/fuse/access_notes.h"
#include "fs/fuse/caller.h"
#include "fs/fuse/flag_rules.h"
#include "fs/fuse/privileges.h"
#include "fs/fuse/raw_protocol.h"
#include "fs/fuse/request.h"
#include "fs/tree/acl.h"

namespace terrace {
namespace {

void reply_with_attributes(fuse_req_t request, const Attributes& attributes) {
  const struct stat status = stat_of(attributes);
  fuse_reply_attr(request, &status, cache_seconds(attributes));
}

void set_attributes(fuse_req_t request, fuse_ino_t inode, struct stat* status, int which,
                    fuse_file_info* file) {
  serve(request, [&](Tree& tree) {
    require_live(request, {inode});
    require_may_set_attributes(context_of(request), InodeId{inode}, which);
    const auto has = [&](int flag) { return (which & flag) != 0; };
    const auto time = [&](const timespec& given, int now_flag) {
      return has(now_flag) ? tree.now() : Timestamp{given.tv_sec, static_cast<uint32_t>(given.tv_nsec)};
    };
    AttributeChange change;
    if (has(FUSE_SET_ATTR_MODE)) change.mode = status->st_mode;
    if (has(FUSE_SET_ATTR_UID)) change.uid = status->st_uid;
    if (has(FUSE_SET_ATTR_GID)) change.gid = status->st_gid;
    if (has(FUSE_SET_ATTR_SIZE)) change.size = status->st_size;
    if (has(FUSE_SET_ATTR_ATIME)) change.accessed = time(status->st_atim, FUSE_SET_ATTR_ATIME_NOW);
    if (has(FUSE_SET_ATTR_MTIME)) change.modified = time(status->st_mtim, FUSE_SET_ATTR_MTIME_NOW);
    if (has(FUSE_SET_ATTR_CTIME)) change.changed = time(status->st_ctim, 0);
    clear_privileges_for_setattr(request, InodeId{inode}, which, change);
    const Attributes changed = tree.change(InodeId{inode}, change);
    if (change.size) {
      // A new size reaches the catalog only together with the bytes that are buffered.
      sync_contents_if_asked(request, changed.id, file);
    } else {
      sync_change_if_asked(request, {inode});
    }
    reply_with_attributes(request, changed);
  });
}

void report_space(fuse_req_t request, fuse_ino_t inode) {
  serve_reading(request, [&](ReadableTree& tree) {
    constexpr uint64_t kUnit = 4096;
    constexpr uint64_t kBytesPerInode = 1024;  // roughly, in all copies of the catalog
    const VolumeStats stats = tree.volume_stats(InodeId{inode});
    struct statvfs status {};
    status.f_bsize = status.f_frsize = kUnit;
    status.f_blocks = stats.space.total_bytes / kUnit;
    status.f_bfree = status.f_bavail = stats.space.available_bytes / kUnit;
    status.f_ffree = status.f_favail =
        std::min(stats.space.available_bytes / kBytesPerInode, stats.most_new_inodes);
    status.f_files = stats.inodes + status.f_ffree;
    status.f_namemax = kMaxNameBytes;
    fuse_reply_statfs(request, &status);
  });
}

// A size of 0 asks only for the length.
void reply_with_value(fuse_req_t request, const std::string& value, size_t size) {
  if (size != 0 && value.size() > size) fail(ERANGE, "the buffer is too small");
  size == 0 ? fuse_reply_xattr(request, value.size()) : fuse_reply_buf(request, value.data(), value.size());
}

// Whoever may write to a file may set its user xattrs, but only its owner may weaken its protection.
void require_owner_for_policy(fuse_req_t request, InodeId inode, std::string_view name) {
  if (!is_policy_xattr(name)) return;
  const std::optional<uid_t> caller = calling_user(request);
  if (caller != 0U && caller != context_of(request).tree.attributes(inode).uid)
    fail(EPERM, "only the owner sets a policy");
}

void set_extended(fuse_req_t request, fuse_ino_t inode, const char* name, const char* value, size_t size,
                  int flags) {
  serve_change(request, {inode}, [&](Tree& tree) {
    require_may_set_xattrs(tree, InodeId{inode});
    require_owner_for_policy(request, InodeId{inode}, name);
    XattrMode mode = XattrMode::kEither;
    if ((flags & XATTR_CREATE) != 0) mode = XattrMode::kCreate;
    if ((flags & XATTR_REPLACE) != 0) mode = XattrMode::kReplace;
    const bool drop_setgid =
        context_of(request).has_long_setxattr
            ? (flags & kXattrDropsSetgid) != 0
            : name == kAccessAclName && !caller_is_in_group(request, tree.attributes(InodeId{inode}).gid);
    tree.set_xattr(InodeId{inode}, name, {value, size}, mode, drop_setgid);
  });
}

void get_extended(fuse_req_t request, fuse_ino_t inode, const char* name, size_t size) {
  serve_reading(request, [&](ReadableTree& tree) {
    // The first write to a file asks for one that is not there, so this is no exception.
    if (const std::optional<std::string> value = tree.get_xattr(InodeId{inode}, name))
      return reply_with_value(request, *value, size);
    fuse_reply_err(request, ENODATA);
  });
}

void list_extended(fuse_req_t request, fuse_ino_t inode, size_t size) {
  serve_reading(request, [&](ReadableTree& tree) {
    std::string names;
    for (const std::string& name : tree.list_xattrs(InodeId{inode})) {
      if (!name.starts_with("trusted.") || calling_user(request) == 0U) names.append(name).push_back('\0');
    }
    reply_with_value(request, names, size);
  });
}

}  // namespace

void add_attribute_operations(fuse_lowlevel_ops& operations) {
  operations.getattr = [](fuse_req_t request, fuse_ino_t inode, fuse_file_info*) {
    serve_reading(request, [&](ReadableTree& tree) {
      reply_with_attributes(request, tree.attributes(InodeId{inode}));
    });
  };
  operations.setattr = set_attributes;
  operations.readlink = [](fuse_req_t request, fuse_ino_t inode) {
    serve_reading(request, [&](ReadableTree& tree) {
      note_access(request, inode, O_RDONLY);
      fuse_reply_readlink(request, tree.read_link(InodeId{inode}).c_str());
    });
  };
  operations.statfs = report_space;
  operations.setxattr = set_extended;
  operations.getxattr = get_extended;
  operations.listxattr = list_extended;
  operations.removexattr = [](fuse_req_t request, fuse_ino_t inode, const char* name) {
    serve_change(request, {inode}, [&](Tree& tree) {
      require_may_set_xattrs(tree, InodeId{inode});
      require_owner_for_policy(request, InodeId{inode}, name);
      tree.remove_xattr(InodeId{inode}, name);
    });
  };
}

}  // namespace terrace
