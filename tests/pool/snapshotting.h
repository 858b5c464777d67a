// Taking snapshots of a test's pool, and reading them.
#pragma once

#include "fs/tree/frozen_tree.h"
#include "tests/pool/filling.h"
#include "tiering/jobs/snapshotter.h"

namespace terrace::test {

inline SnapshotId take_snapshot(TestPool& pool, const std::string& name = "") {
  return pool.pool().snapshotter().take(name, false).id;
}

// Of a file in the root.
inline std::string read_then(TestPool& pool, SnapshotId snapshot, const std::string& name) {
  FrozenTree tree(pool.pool().file_access(), snapshot);
  const std::optional<Attributes> file = tree.lookup(kRootInode, name);
  return file ? read_from(tree, file->id) : "absent";
}

}  // namespace terrace::test
