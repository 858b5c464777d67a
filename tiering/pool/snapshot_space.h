// What snapshots hold that the live tree does not, and what deleting some would free. Figures are users'
// bytes, as `df` counts them.
#pragma once

#include <map>
#include <set>
#include <string>
#include <vector>

#include "tiering/catalog/catalog.h"

namespace terrace {

class SnapshotSpace {
 public:
  // Takes many transactions, so it may be a little off while snapshots are being freed.
  explicit SnapshotSpace(Catalog& catalog);

  // The oldest first.
  const std::vector<Snapshot>& snapshots() const { return snapshots_; }
  uint64_t held_bytes() const { return held_bytes_; }
  // What only deleted snapshots have held.
  uint64_t freeing_bytes() const { return freeing_bytes_; }
  // What this one alone holds.
  uint64_t unique_bytes(SnapshotId snapshot) const;
  uint64_t freed_by(const std::set<SnapshotId>& deleted) const;
  // How many of the oldest must go to free so much, or else all that can be freed; and what that frees.
  std::pair<size_t, uint64_t> oldest_that_free(uint64_t bytes) const;

 private:
  std::vector<Snapshot> snapshots_;
  std::map<Life, uint64_t> by_class_;
  uint64_t held_bytes_ = 0;
  uint64_t freeing_bytes_ = 0;
};

// Throws ENOENT, with what to do.
Snapshot snapshot_named(Catalog& catalog, std::string_view name);
// Those that a name stands for, or the range "A..B", with both its ends.
std::vector<Snapshot> snapshots_in(Catalog& catalog, std::string_view range);
// The range as one word for a shell.
std::string range_word(const Snapshot& first, const Snapshot& last);

}  // namespace terrace
