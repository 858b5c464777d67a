// FUSE operations on names.
#include <cstdio>

#include "fs/fuse/request.h"

namespace terrace {
namespace {

void make_node(fuse_req_t request, fuse_ino_t parent, const char* name, NewNode node) {
  serve(request, [&](Tree& tree) {
    require_live(request, {parent});
    const Attributes made = tree.make(InodeId{parent}, name, by_caller(request, node));
    sync_new_name_if_asked(request, parent, made.id);
    reply_with_entry(request, made);
  });
}

void look_up(fuse_req_t request, fuse_ino_t parent, const char* name) {
  serve_reading(request, [&](ReadableTree& tree) {
    if (const std::optional<Attributes> found = tree.lookup(InodeId{parent}, name))
      return reply_with_entry(request, *found);
    const fuse_entry_param absent{
        .ino = 0,
        .entry_timeout = tree.has_fleeting_name(InodeId{parent}, name) ? 0 : name_cache_seconds(request)};
    fuse_reply_entry(request, &absent);
  });
}

void forget_inodes(fuse_req_t request, size_t count, fuse_forget_data* forgets) {
  for (const fuse_forget_data& one : std::span(forgets, count)) {
    try {
      context_of(request).view.forget(InodeId{one.ino}, one.nlookup);
    } catch (const Error&) {
      continue;  // it stays an orphan until the next mount
    }
  }
  fuse_reply_none(request);
}

void rename_entry(fuse_req_t request, fuse_ino_t parent, const char* name, fuse_ino_t new_parent,
                  const char* new_name, unsigned flags) {
  serve_change(request, {parent, new_parent}, [&](Tree& tree) {
    const unsigned plain = flags & ~unsigned{RENAME_WHITEOUT};
    if (plain != 0 && plain != RENAME_NOREPLACE && flags != RENAME_EXCHANGE)
      fail(EINVAL, "no such rename mode");
    const RenameMode special = plain == RENAME_EXCHANGE ? RenameMode::kExchange : RenameMode::kNoReplace;
    const RenameMode mode = plain == 0 ? RenameMode::kReplace : special;
    const auto whiteout =
        plain != flags ? std::optional(by_caller(request, {.mode = S_IFCHR})) : std::nullopt;
    // The kernel does not know that the listing of a directory changes when it moves.
    for (const InodeId moved :
         tree.rename(InodeId{parent}, name, InodeId{new_parent}, new_name, mode, whiteout))
      drop_cached_listing(request, moved);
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
    serve(request, [&](Tree& tree) {
      require_live(request, {inode, parent});
      const Attributes linked = tree.link(InodeId{inode}, InodeId{parent}, name);
      sync_new_name_if_asked(request, parent, linked.id);
      reply_with_entry(request, linked);
    });
  };
  operations.unlink = [](fuse_req_t request, fuse_ino_t parent, const char* name) {
    serve_change(request, {parent}, [&](Tree& tree) { tree.unlink(InodeId{parent}, name); });
  };
  operations.rmdir = [](fuse_req_t request, fuse_ino_t parent, const char* name) {
    serve_change(request, {parent}, [&](Tree& tree) { tree.remove_directory(InodeId{parent}, name); });
  };
  operations.rename = rename_entry;
}

}  // namespace terrace
