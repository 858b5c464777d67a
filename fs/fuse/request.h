// What all FUSE operations share: errors to errno in one place, and the replies with attributes.
#pragma once

#include <sys/stat.h>

#include <bit>
#include <initializer_list>

#include "fs/fuse/operations.h"

namespace terrace {

// We are the only writer, so what the kernel has cached stays true.
constexpr double kCacheSeconds = 86400;

inline double cache_seconds(const Attributes& attributes) {
  if (attributes.is_fleeting) return 0;
  return attributes.allocation_is_estimate ? 1 : kCacheSeconds;
}

inline FuseContext& context_of(fuse_req_t request) {
  return *static_cast<FuseContext*>(fuse_req_userdata(request));
}

// The errno that a program is given for the exception that is being handled.
int errno_of_failure();

// Runs an operation, which replies unless it throws.
template <typename Work>
void serve(fuse_req_t request, Work work) {
  try {
    work(context_of(request).tree);
  } catch (...) {
    fuse_reply_err(request, errno_of_failure());
  }
}

// The same for one that changes nothing.
template <typename Work>
void serve_reading(fuse_req_t request, Work work) {
  serve(request, [&](Tree&) { work(context_of(request).view); });
}

// Throws EROFS if any of them is in a snapshot.
void require_live(fuse_req_t request, std::initializer_list<fuse_ino_t> inodes);

// For an operation whose reply is only its success.
template <typename Work>
void serve_plainly(fuse_req_t request, Work work) {
  serve(request, [&](Tree& tree) {
    work(tree);
    fuse_reply_err(request, 0);
  });
}

// Call these after a change and before its reply. They make it durable if the mount's options, or those
// of the open `file`, ask for that. If that fails the change stays, although the kernel is told of an
// error, so the kernel is made to ask again about the inodes that changed.
void sync_change_if_asked(fuse_req_t request, std::initializer_list<fuse_ino_t> changed);
void sync_new_name_if_asked(fuse_req_t request, fuse_ino_t parent, InodeId inode);
void sync_contents_if_asked(fuse_req_t request, InodeId inode, const fuse_file_info* file);

// For an operation that changes names or attributes, and whose reply is only its success.
template <typename Work>
void serve_change(fuse_req_t request, std::initializer_list<fuse_ino_t> changed, Work work) {
  serve_plainly(request, [&](Tree& tree) {
    require_live(request, changed);
    work(tree);
    sync_change_if_asked(request, changed);
  });
}

inline OpenFile& handle_of(const fuse_file_info* file) {
  return *std::bit_cast<OpenFile*>(static_cast<uintptr_t>(file->fh));
}

// With the owner and umask of whoever asks.
NewNode by_caller(fuse_req_t request, NewNode node);
struct stat stat_of(const Attributes& attributes);
// How long the kernel may keep a name, or its absence.
double name_cache_seconds(fuse_req_t request);
fuse_entry_param entry_of(fuse_req_t request, const Attributes& attributes);
// Drops the reference again if the kernel no longer wants the reply.
void reply_with_entry(fuse_req_t request, const Attributes& attributes);
// The kernel will ask for the listing again.
void drop_cached_listing(fuse_req_t request, InodeId directory);
void drop_cached_attributes(fuse_req_t request, fuse_ino_t inode);

// Each fills in its part of the table.
void add_name_operations(fuse_lowlevel_ops& operations);
void add_directory_operations(fuse_lowlevel_ops& operations);
void add_file_operations(fuse_lowlevel_ops& operations);
void add_attribute_operations(fuse_lowlevel_ops& operations);
void add_ioctl_operations(fuse_lowlevel_ops& operations);

}  // namespace terrace
