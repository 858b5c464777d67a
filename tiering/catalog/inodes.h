// The inodes table, behind a write-back cache.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tiering/catalog/history.h"
#include "tiering/catalog/row_cache.h"
#include "tiering/catalog/snapshots.h"

namespace terrace {

class InodeTable {
 public:
  static const char* const kSchema;
  InodeTable(Database& database, Ledger& ledger, const SnapshotTable& snapshots, OldInodeTable& old,
             const Tuning& tuning)
      : database_(database),
        ledger_(ledger),
        snapshots_(snapshots),
        old_(old),
        cache_(tuning.cached_inodes) {}

  // The pointers and references are valid only until the next call that names another inode, or
  // until the transaction ends. Those from add() and edit() outlast such calls.
  const Inode* find(InodeId id);
  const Inode* find_in_memory(InodeId id) { return cache_.find(id); }
  // Both throw ESTALE if there is none.
  const Inode& get(InodeId id);
  // For a user's change. Snapshots keep the inode as it was.
  Inode& edit(InodeId id);
  // For a change that is nothing to snapshots, such as of its sums or its redundancy.
  Inode& adjust(InodeId id);
  // Gives it an id.
  Inode& add(Inode inode);
  // For one that snapshots have left out, and are to see from now on. Call it before making that change.
  Inode& take_in(InodeId id);
  // Only the row: its objects, xattrs and policy must be gone.
  void remove(InodeId id);

  // What snapshots keep of a change to it, or to its xattrs, extents or entries.
  Horizon horizon(InodeId id);
  // The next id in use. Those that have been added since the last commit may be lacking.
  std::optional<InodeId> next_id(InodeId after);

  // In order of id. Those that have lost their last link since the last commit may be lacking.
  std::vector<InodeId> orphans(InodeId after, size_t limit);

  size_t changed_count() const { return cache_.changed_count(); }
  void write_back(size_t limit = SIZE_MAX);
  void keep() { cache_.keep(); }
  void undo() { cache_.undo(); }

 private:
  Database& database_;
  Ledger& ledger_;
  const SnapshotTable& snapshots_;
  OldInodeTable& old_;
  RowCache<InodeId, Inode> cache_;
};

}  // namespace terrace
