// FUSE operations on names and directories.
#include <cstdio>
#include <vector>

#include "fs/fuse/request.h"

namespace terrace {
namespace {

void make_node(fuse_req_t request, fuse_ino_t parent, const char* name, NewNode node) {
  serve(request, [&](Tree& tree) {
    reply_with_entry(request, tree.make(InodeId{parent}, name, by_caller(request, node)));
  });
}

void look_up(fuse_req_t request, fuse_ino_t parent, const char* name) {
  serve(request, [&](Tree& tree) {
    if (const std::optional<Attributes> found = tree.lookup(InodeId{parent}, name))
      return reply_with_entry(request, *found);
    const fuse_entry_param absent{.ino = 0, .entry_timeout = kCacheSeconds};
    fuse_reply_entry(request, &absent);
  });
}

void forget_inodes(fuse_req_t request, size_t count, fuse_forget_data* forgets) {
  for (const fuse_forget_data& one : std::span(forgets, count)) {
    try {
      context_of(request).tree.forget(InodeId{one.ino}, one.nlookup);
    } catch (const Error&) {
      continue;  // it stays an orphan until the next mount
    }
  }
  fuse_reply_none(request);
}

void rename_entry(fuse_req_t request, fuse_ino_t parent, const char* name, fuse_ino_t new_parent,
                  const char* new_name, unsigned flags) {
  serve_plainly(request, [&](Tree& tree) {
    if (flags != 0 && flags != RENAME_NOREPLACE && flags != RENAME_EXCHANGE)
      fail(EINVAL, "no such rename mode");
    const RenameMode special = flags == RENAME_EXCHANGE ? RenameMode::kExchange : RenameMode::kNoReplace;
    tree.rename(InodeId{parent}, name, InodeId{new_parent}, new_name,
                flags == 0 ? RenameMode::kReplace : special);
  });
}

void read_directory(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset, bool plus) {
  serve(request, [&](Tree& tree) {
    std::vector<char> reply(size);
    size_t used = 0;
    std::vector<InodeId> referred;
    const auto take = [&](const Listed& listed) {
      const std::string name(listed.name);
      fuse_entry_param entry = listed.attributes ? entry_of(*listed.attributes) : fuse_entry_param{};
      entry.attr.st_ino = number(listed.inode);
      entry.attr.st_mode |= listed.type;
      const auto cookie = static_cast<off_t>(listed.cookie);
      const size_t needed = plus ? fuse_add_direntry_plus(request, reply.data() + used, size - used,
                                                          name.c_str(), &entry, cookie)
                                 : fuse_add_direntry(request, reply.data() + used, size - used, name.c_str(),
                                                     &entry.attr, cookie);
      if (needed > size - used) return false;
      used += needed;
      if (listed.attributes) referred.push_back(listed.inode);
      return true;
    };
    try {
      tree.list(InodeId{inode}, static_cast<uint64_t>(offset), plus, take);
    } catch (const Error&) {
      if (used == 0) throw;  // otherwise the next request meets it
    }
    if (fuse_reply_buf(request, reply.data(), used) == 0) return;
    for (const InodeId unheard : referred) tree.forget(unheard, 1);
  });
}

}  // namespace

void add_name_operations(fuse_lowlevel_ops& operations) {
  operations.lookup = look_up;
  operations.forget_multi = forget_inodes;
  operations.forget = [](fuse_req_t request, fuse_ino_t inode, uint64_t references) {
    fuse_forget_data one{inode, references};
    forget_inodes(request, 1, &one);
  };
  operations.mknod = [](fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode, dev_t device) {
    make_node(request, parent, name, {.mode = mode, .device = device});
  };
  operations.mkdir = [](fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode) {
    make_node(request, parent, name, {.mode = S_IFDIR | mode});
  };
  operations.symlink = [](fuse_req_t request, const char* target, fuse_ino_t parent, const char* name) {
    make_node(request, parent, name, {.mode = S_IFLNK | ACCESSPERMS, .target = target});
  };
  operations.link = [](fuse_req_t request, fuse_ino_t inode, fuse_ino_t parent, const char* name) {
    serve(request,
          [&](Tree& tree) { reply_with_entry(request, tree.link(InodeId{inode}, InodeId{parent}, name)); });
  };
  operations.unlink = [](fuse_req_t request, fuse_ino_t parent, const char* name) {
    serve_plainly(request, [&](Tree& tree) { tree.unlink(InodeId{parent}, name); });
  };
  operations.rmdir = [](fuse_req_t request, fuse_ino_t parent, const char* name) {
    serve_plainly(request, [&](Tree& tree) { tree.remove_directory(InodeId{parent}, name); });
  };
  operations.rename = rename_entry;
  operations.opendir = [](fuse_req_t request, fuse_ino_t inode, fuse_file_info* file) {
    serve(request, [&](Tree& tree) {
      tree.open_directory(InodeId{inode});
      file->cache_readdir = file->keep_cache = 1;
      if (fuse_reply_open(request, file) != 0) tree.close_directory(InodeId{inode});
    });
  };
  operations.releasedir = [](fuse_req_t request, fuse_ino_t inode, fuse_file_info*) {
    serve_plainly(request, [&](Tree& tree) { tree.close_directory(InodeId{inode}); });
  };
  operations.readdir = [](fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset, fuse_file_info*) {
    read_directory(request, inode, size, offset, false);
  };
  operations.readdirplus = [](fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
                              fuse_file_info*) { read_directory(request, inode, size, offset, true); };
}

}  // namespace terrace
