#include "tiering/catalog/history_redundancy.h"

#include <algorithm>

namespace terrace {
namespace {

std::optional<uint32_t> redundancy_if_living(Tables& tables, InodeId inode) {
  const Inode* live = tables.inodes().find(inode);
  return live != nullptr && live->links != 0 ? std::optional(live->policy.redundancy) : std::nullopt;
}

// The old versions of a deleted directory remember what it has been given.
std::optional<uint32_t> redundancy_of_directory(Tables& tables, InodeId directory) {
  if (const std::optional<uint32_t> living = redundancy_if_living(tables, directory)) return living;
  const std::optional<OldInode> last = tables.old_inodes().last(directory);
  return last ? std::optional(last->inode.policy.redundancy) : std::nullopt;
}

}  // namespace

std::optional<uint32_t> redundancy_for_history(Tables& tables, InodeId inode) {
  if (const std::optional<uint32_t> living = redundancy_if_living(tables, inode)) return living;
  const std::optional<OldInode> last = tables.old_inodes().last(inode);
  if (!last) return std::nullopt;
  std::optional<uint32_t> highest;
  if (!last->has_own_redundancy()) {
    for (const InodeId parent : tables.old_entries().parents_of(inode))
      highest = std::max(highest, redundancy_of_directory(tables, parent));
  }
  return highest.value_or(last->inode.policy.redundancy);
}

}  // namespace terrace
