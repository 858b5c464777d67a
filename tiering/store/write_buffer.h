// Written bytes that no stripe holds yet, by file. It is Guarded.
//
// A file's size in the catalog grows only as its buffered bytes get there, so a crash never leaves zeros
// where bytes were written.
#pragma once

#include <map>

#include "tiering/catalog/inodes.h"
#include "tiering/store/byte_ranges.h"

namespace terrace {

// Bytes of one file that are flushed together.
struct BufferedBytes {
  ByteRanges ranges;
  bool is_stream = false;  // they go straight to coded stripes
  uint64_t runs = 0;       // writes that did not continue the one before
  uint64_t next_offset = UINT64_MAX;
  uint64_t growth = 0;  // of the file's size, which the catalog gets together with them
};

enum class FlushState {
  kNone,
  kWriting,    // `flushing` is on its way to the disks and the catalog
  kDiscarded,  // the same, but the file has been deleted since. If the flush fails, the bytes are dropped
};

struct BufferedFile {
  BufferedBytes dirty;
  BufferedBytes flushing;  // older than `dirty`. It does not change before the state is kNone again
  FlushState state = FlushState::kNone;
  uint64_t size = 0;
  InodeId project{};

  bool is_flushing() const { return state != FlushState::kNone; }
};

// Costs, as ByteRanges counts them.
struct BufferLoad {
  uint64_t dirty = 0;
  uint64_t total = 0;
  uint64_t dirty_for_hot_tier = 0;
  uint64_t total_for_hot_tier = 0;
  uint64_t ranges = 0;  // how many there are; each may become an extent
  uint64_t runs = 0;
  uint64_t dirty_runs = 0;
};

class WriteBuffer {
 public:
  const std::map<InodeId, BufferedFile>& files() const { return files_; }
  const BufferedFile* find(InodeId inode) const;
  const BufferLoad& load() const { return load_; }
  // By project, for files that have one.
  const std::map<InodeId, uint64_t>& growth() const { return growth_; }
  // These two count what is buffered too.
  uint64_t size_of(const Inode& inode) const;
  uint64_t allocated_bytes(const Inode& inode) const;

  // A file that is left with no bytes is forgotten.
  template <typename Change>
  void edit(InodeId inode, Change change) {
    BufferedFile& file = files_[inode];
    count(file, -1);
    change(file);
    count(file, 1);
    if (file.dirty.ranges.empty() && !file.is_flushing()) files_.erase(inode);
  }

 private:
  void count(const BufferedFile& file, int64_t sign);

  std::map<InodeId, BufferedFile> files_;
  BufferLoad load_;
  std::map<InodeId, uint64_t> growth_;
};

}  // namespace terrace
