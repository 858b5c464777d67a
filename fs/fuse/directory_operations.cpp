// FUSE operations that list directories.
#include <bit>
#include <vector>

#include "fs/fuse/access_notes.h"
#include "fs/fuse/request.h"

namespace terrace {
namespace {

OpenDirectory& directory_of(const fuse_file_info* file) {
  return *std::bit_cast<OpenDirectory*>(static_cast<uintptr_t>(file->fh));
}

void open_listing(fuse_req_t request, fuse_ino_t inode, fuse_file_info* file) {
  serve(request, [&](Tree& tree) {
    OpenDirectories& directories = context_of(request).open_directories;
    const uint64_t newest = tree.newest_cookie();
    const bool is_due = is_access_time_due(request, inode, file->flags);
    OpenDirectory& handle = directories.open(InodeId{inode});
    handle.last_cookie = newest;
    handle.flags = file->flags;
    file->fh = std::bit_cast<uintptr_t>(&handle);
    file->cache_readdir =
        handle.uses_cache && !context_of(request).view.has_fleeting_listing(InodeId{inode}) ? 1 : 0;
    file->keep_cache = is_due ? 0 : 1;
    if (fuse_reply_open(request, file) != 0) directories.close(handle);
  });
}

void close_listing(fuse_req_t request, fuse_ino_t inode, fuse_file_info* file) {
  OpenDirectories& directories = context_of(request).open_directories;
  if (directories.cache_was_bypassed(directory_of(file))) drop_cached_listing(request, InodeId{inode});
  directories.close(directory_of(file));
  fuse_reply_err(request, 0);
}

template <bool kWithAttributes>
void read_listing(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset, fuse_file_info* file) {
  serve_reading(request, [&](ReadableTree& tree) {
    OpenDirectory& handle = directory_of(file);
    if (offset == 0) {
      handle.last_cookie = context_of(request).tree.newest_cookie();
      context_of(request).open_directories.note_listing(handle);
      note_access(request, inode, handle.flags);
    }
    std::vector<char> reply(size);
    size_t used = 0;
    std::vector<InodeId> referred;
    const auto take = [&](const Listed& listed) {
      const std::string name(listed.name);
      fuse_entry_param entry = listed.attributes ? entry_of(request, *listed.attributes) : fuse_entry_param{};
      entry.attr.st_ino = number(listed.inode);
      entry.attr.st_mode |= listed.type;
      const auto cookie = static_cast<off_t>(listed.cookie);
      char* const to = reply.data() + used;
      const size_t needed =
          kWithAttributes ? fuse_add_direntry_plus(request, to, size - used, name.c_str(), &entry, cookie)
                          : fuse_add_direntry(request, to, size - used, name.c_str(), &entry.attr, cookie);
      if (needed > size - used) return false;
      used += needed;
      if (listed.attributes) referred.push_back(listed.attributes->id);
      return true;
    };
    try {
      tree.list(InodeId{inode}, static_cast<uint64_t>(offset), kWithAttributes, take, handle.last_cookie);
    } catch (const Error&) {
      if (used == 0) throw;  // otherwise the next request meets it
    }
    if (fuse_reply_buf(request, reply.data(), used) == 0) return;
    for (const InodeId unheard : referred) tree.forget(unheard, 1);
  });
}

}  // namespace

void drop_cached_listing(fuse_req_t request, InodeId directory) {
  fuse_lowlevel_notify_inval_inode(context_of(request).session, number(directory), 0, 0);
}

void add_directory_operations(fuse_lowlevel_ops& operations) {
  operations.opendir = open_listing;
  operations.releasedir = close_listing;
  operations.readdir = read_listing<false>;
  operations.readdirplus = read_listing<true>;
}

}  // namespace terrace
