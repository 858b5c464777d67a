// The adapter between libfuse's low-level API and the Tree.
#pragma once

#include <fuse_lowlevel.h>

#include "fs/fuse/durability.h"
#include "fs/fuse/open_directories.h"
#include "fs/fuse/open_files.h"
#include "fs/tree/access_times.h"
#include "fs/tree/tree.h"

namespace terrace {

constexpr uint32_t kLargestWrite = kMiB;

// What holds the request that this thread is serving.
inline thread_local std::shared_ptr<AlignedBuffer> request_memory;

// The session's user data.
struct FuseContext {
  FuseContext(Tree& live, ReadableTree& shown, Durability& shared, bool with_writeback)
      : tree(live), view(shown), durability(shared), writeback(with_writeback) {}
  AccessTimeRule access_time_rule() const {
    return access_times != nullptr ? access_times->load() : AccessTimeRule();
  }

  Tree& tree;          // takes the changes
  ReadableTree& view;  // answers all else
  Durability& durability;
  bool writeback;
  const std::atomic<AccessTimeRule>* access_times = nullptr;
  bool allows_id_mapping = false;
  std::atomic<bool> has_long_setxattr = false;  // once the kernel has agreed to it
  OpenFiles open_files;
  OpenDirectories open_directories;
  fuse_session* session = nullptr;
};

const fuse_lowlevel_ops& fuse_operations();

}  // namespace terrace
