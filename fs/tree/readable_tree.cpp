#include "fs/tree/readable_tree.h"

#include <sys/stat.h>

namespace terrace {

Attributes stored_attributes(const Inode& inode) {
  constexpr uint64_t kDirectoryBytes = 4096;
  return {inode.id,           inode.mode,    inode.uid,
          inode.gid,          inode.links,   S_ISDIR(inode.mode) ? kDirectoryBytes : inode.size,
          inode.stored_bytes, inode.device,  inode.accessed,
          inode.modified,     inode.changed, inode.created,
          inode.flags};
}

}  // namespace terrace
