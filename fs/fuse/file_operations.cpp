// FUSE operations on the contents of files.
#include <fcntl.h>
#include <unistd.h>

#include <bit>

#include "fs/fuse/access_notes.h"
#include "fs/fuse/flag_rules.h"
#include "fs/fuse/privileges.h"
#include "fs/fuse/raw_protocol.h"
#include "fs/fuse/request.h"

namespace terrace {
namespace {

// True if the kernel took the handle.
template <typename Reply>
bool reply_with_handle(fuse_req_t request, InodeId inode, fuse_file_info* file, Reply reply) {
  OpenFiles& open_files = context_of(request).open_files;
  OpenFile& handle = open_files.open(inode, file->flags);
  file->fh = std::bit_cast<uintptr_t>(&handle);
  handle.bypasses_cache = file->direct_io != 0;
  if (reply() == 0) return true;
  open_files.close(handle);
  return false;
}

void create_file(fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode, fuse_file_info* file) {
  serve(request, [&](Tree& tree) {
    require_live(request, {parent});
    const NewNode node = by_caller(request, {.mode = mode});
    const Attributes made =
        name == kNoName ? tree.make_nameless(InodeId{parent}, node) : tree.make(InodeId{parent}, name, node);
    if (name != kNoName) sync_new_name_if_asked(request, parent, made.id);
    file->keep_cache = 1;
    const fuse_entry_param entry = entry_of(request, made);
    if (!reply_with_handle(request, made.id, file, [&] { return fuse_reply_create(request, &entry, file); }))
      tree.forget(made.id, 1);
  });
}

void read_file(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset, fuse_file_info* file) {
  serve_reading(request, [&](ReadableTree& tree) {
    const AlignedBuffer buffer(size);
    const size_t got =
        tree.read(InodeId{inode}, static_cast<uint64_t>(offset), buffer.bytes(), handle_of(file).cursor);
    note_access(request, inode, file->flags);
    fuse_reply_buf(request, text_of(buffer.bytes()).data(), got);
  });
}

// The kernel gives O_APPEND its offset, and follows an O_SYNC write with an fsync.
void write_file(fuse_req_t request, fuse_ino_t inode, const char* data, size_t size, off_t offset,
                fuse_file_info* file) {
  std::optional<CachedWrites::Serving> cached;
  if (file->writepage != 0) cached.emplace(context_of(request).durability.cached_writes);
  serve(request, [&](Tree& tree) {
    // Cached pages come late, and by then the file may rightly have privileges or flags.
    if (!cached) {
      require_may_write(tree, InodeId{inode}, static_cast<uint64_t>(offset));
      clear_privileges_for_write(request, InodeId{inode});
    }
    tree.write(InodeId{inode}, static_cast<uint64_t>(offset), bytes_of({data, size}), request_memory);
    // The kernel would go on showing readers the old end of the last page.
    if (!cached && handle_of(file).bypasses_cache)
      fuse_lowlevel_notify_inval_inode(context_of(request).session, inode, offset, static_cast<off_t>(size));
    fuse_reply_write(request, size);
  });
}

// The kernel has first sent the dirty pages of both ranges, and refuses ranges that overlap.
void copy_range(fuse_req_t request, fuse_ino_t source, off_t from, fuse_file_info* source_file,
                fuse_ino_t inode, off_t offset, fuse_file_info* file, size_t size, int /*flags*/) {
  serve(request, [&](Tree& tree) {
    require_may_write(tree, InodeId{inode}, static_cast<uint64_t>(offset));
    clear_privileges_for_fallocate(request, InodeId{inode});
    const auto start = static_cast<uint64_t>(from);
    const uint64_t done =
        tree.copy(context_of(request).view, InodeId{source}, {start, start + size},
                  handle_of(source_file).cursor, InodeId{inode}, static_cast<uint64_t>(offset));
    sync_contents_if_asked(request, InodeId{inode}, file);
    note_access(request, source, source_file->flags);
    fuse_reply_write(request, done);
  });
}

void sync_inode(fuse_req_t request, fuse_ino_t inode, int /*data_only*/, fuse_file_info* /*file*/) {
  serve_plainly(request, [&](Tree& tree) {
    if (!context_of(request).view.is_read_only(InodeId{inode})) tree.sync(InodeId{inode});
  });
}

// The kernel asks without first sending its dirty pages, and `cp` skips what is called a hole. So
// where there may be such pages, all is data.
void seek_file(fuse_req_t request, fuse_ino_t inode, off_t offset, int whence, fuse_file_info* file) {
  serve_reading(request, [&](ReadableTree& tree) {
    // From now on the kernel answers so itself: it alone knows the size.
    if (context_of(request).writeback) return void(fuse_reply_err(request, ENOSYS));
    if (whence != SEEK_DATA && whence != SEEK_HOLE) fail(EINVAL, "no such seek");
    const auto from = static_cast<uint64_t>(offset);
    std::optional<uint64_t> found;
    if (!context_of(request).open_files.may_be_mapped_elsewhere(handle_of(file))) {
      found = tree.seek(InodeId{inode}, from, whence == SEEK_DATA);
    } else if (const uint64_t size = tree.attributes(InodeId{inode}).size; from < size) {
      found = whence == SEEK_DATA ? from : size;
    }
    found ? fuse_reply_lseek(request, static_cast<off_t>(*found)) : fuse_reply_err(request, ENXIO);
  });
}

}  // namespace

// Without flush, the kernel stops sending it; without locks, it keeps them itself.
void add_file_operations(fuse_lowlevel_ops& operations) {
  operations.create = create_file;
  operations.open = [](fuse_req_t request, fuse_ino_t inode, fuse_file_info* file) {
    serve(request, [&](Tree& tree) {
      // So no write or fallocate ever comes for a snapshot.
      if ((file->flags & O_ACCMODE) != O_RDONLY) require_live(request, {inode});
      file->direct_io = require_may_open(tree, InodeId{inode}, file->flags) ? 1 : 0;
      file->keep_cache = is_access_time_due(request, inode, file->flags) ? 0 : 1;
      reply_with_handle(request, InodeId{inode}, file, [&] { return fuse_reply_open(request, file); });
    });
  };
  operations.release = [](fuse_req_t request, fuse_ino_t inode, fuse_file_info* file) {
    const bool was_cold = handle_of(file).expects_cold_writes;
    context_of(request).open_files.close(handle_of(file));
    serve_plainly(request, [&](Tree& tree) {
      if (was_cold) tree.end_cold_writes(InodeId{inode});
    });
  };
  operations.read = read_file;
  operations.write = write_file;
  operations.fsync = sync_inode;
  operations.fsyncdir = sync_inode;
  operations.lseek = seek_file;
  operations.copy_file_range = copy_range;
  operations.fallocate = [](fuse_req_t request, fuse_ino_t inode, int mode, off_t offset, off_t length,
                            fuse_file_info* file) {
    serve_plainly(request, [&](Tree& tree) {
      require_may_allocate(tree, InodeId{inode}, mode);
      clear_privileges_for_fallocate(request, InodeId{inode});
      tree.allocate(InodeId{inode}, mode, static_cast<uint64_t>(offset), static_cast<uint64_t>(length));
      sync_contents_if_asked(request, InodeId{inode}, file);
    });
  };
}

}  // namespace terrace
