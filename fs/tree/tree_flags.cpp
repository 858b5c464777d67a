// Tree: what the chattr flags forbid of names.
#include "fs/tree/rules.h"

namespace terrace {

void require_open_to_names(Transaction& txn, InodeId directory) {
  if ((txn.inodes().get(directory).flags & kImmutable) != 0) fail(EPERM, "the directory is immutable");
}

void require_no_flags(Transaction& txn, InodeId id) {
  if (txn.inodes().get(id).flags != 0) fail(EPERM, "it is immutable or append-only");
}

void require_free_to_go(Transaction& txn, const Entry& entry) {
  require_no_flags(txn, entry.parent);
  require_no_flags(txn, entry.inode);
}

}  // namespace terrace
