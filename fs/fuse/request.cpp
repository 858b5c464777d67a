#include "fs/fuse/request.h"

#include "tiering/base/log.h"

namespace terrace {
namespace {

// Errors of members and of the network must not reach programs as such: ENOSYS, for one, would
// make the kernel skip every later fsync.
int errno_for_programs(const Error& error) {
  for (const int code :
       {EPERM,  ENOENT, EACCES, EEXIST,       ENOTDIR,   EISDIR,  EINVAL,     EFBIG,  ENOSPC, EROFS,
        EMLINK, ERANGE, E2BIG,  ENAMETOOLONG, ENOTEMPTY, ENODATA, EOPNOTSUPP, ESTALE, EDQUOT, EXDEV}) {
    if (error.code() == code) return code;
  }
  log_error("{}", error.what());
  return EIO;
}

timespec timespec_of(Timestamp time) { return {time.seconds, time.nanoseconds}; }

}  // namespace

void drop_cached_attributes(fuse_req_t request, fuse_ino_t inode) {
  constexpr off_t kKeepPages = -1;
  fuse_lowlevel_notify_inval_inode(context_of(request).session, inode, kKeepPages, 0);
}

int errno_of_failure() {
  try {
    throw;
  } catch (const Error& error) {
    return errno_for_programs(error);
  } catch (const std::bad_alloc&) {
    return ENOMEM;
  } catch (const std::exception& error) {
    log_error("{}", error.what());
    return EIO;
  }
}

void require_live(fuse_req_t request, std::initializer_list<fuse_ino_t> inodes) {
  for (const fuse_ino_t inode : inodes) {
    if (context_of(request).view.is_read_only(InodeId{inode})) fail(EROFS, "a snapshot never changes");
  }
}

void sync_change_if_asked(fuse_req_t request, std::initializer_list<fuse_ino_t> changed) {
  FuseContext& context = context_of(request);
  try {
    if (context.durability.sync_changes) context.tree.sync_names();
  } catch (...) {
    for (const fuse_ino_t inode : changed) drop_cached_attributes(request, inode);
    throw;
  }
}

void sync_new_name_if_asked(fuse_req_t request, fuse_ino_t parent, InodeId inode) {
  try {
    sync_change_if_asked(request, {parent, number(inode)});
  } catch (...) {
    context_of(request).tree.forget(inode, 1);
    throw;
  }
}

void sync_contents_if_asked(fuse_req_t request, InodeId inode, const fuse_file_info* file) {
  FuseContext& context = context_of(request);
  try {
    if (context.durability.sync_changes || (file != nullptr && handle_of(file).synchronous))
      context.tree.sync(inode);
  } catch (...) {
    drop_cached_attributes(request, number(inode));
    throw;
  }
}

NewNode by_caller(fuse_req_t request, NewNode node) {
  const fuse_ctx& caller = *fuse_req_ctx(request);
  node.uid = caller.uid;
  node.gid = caller.gid;
  node.umask = caller.umask;
  return node;
}

struct stat stat_of(const Attributes& attributes) {
  struct stat status {};
  status.st_ino = attributes.shown_number != 0 ? attributes.shown_number : number(attributes.id);
  status.st_mode = attributes.mode;
  status.st_nlink = attributes.links;
  status.st_uid = attributes.uid;
  status.st_gid = attributes.gid;
  status.st_rdev = attributes.device;
  status.st_size = static_cast<off_t>(attributes.size);
  // Programs size their buffers by this, and each call costs a round trip.
  status.st_blksize = S_ISREG(attributes.mode) ? 128 * kKiB : 32 * kKiB;
  status.st_blocks = static_cast<blkcnt_t>(divide_up(attributes.allocated_bytes, 512));
  status.st_atim = timespec_of(attributes.accessed);
  status.st_mtim = timespec_of(attributes.modified);
  status.st_ctim = timespec_of(attributes.changed);
  return status;
}

// Where each change is synced, a name can change in a call that fails. The kernel cannot be told so before
// that call returns, since the call holds the directory's lock. So it keeps no names there.
double name_cache_seconds(fuse_req_t request) {
  return context_of(request).durability.sync_changes ? 0 : kCacheSeconds;
}

fuse_entry_param entry_of(fuse_req_t request, const Attributes& attributes) {
  return {.ino = number(attributes.id),
          .generation = 0,
          .attr = stat_of(attributes),
          .attr_timeout = cache_seconds(attributes),
          .entry_timeout = attributes.is_fleeting ? 0 : name_cache_seconds(request)};
}

void reply_with_entry(fuse_req_t request, const Attributes& attributes) {
  ReadableTree& tree = context_of(request).view;
  const fuse_entry_param entry = entry_of(request, attributes);
  if (fuse_reply_entry(request, &entry) != 0) tree.forget(attributes.id, 1);
}

}  // namespace terrace
