// How many bytes the shadows hold, by the snapshots that see them.
//
// Lives that the same snapshots see are equivalent, and each such class has one usual row. Deleting a
// snapshot joins classes, and their rows are merged later. Until then one row may be negative: only a class's
// sum counts.
#pragma once

#include <vector>

#include "tiering/catalog/snapshots.h"

namespace terrace {

struct Life {
  SnapshotId died{};
  SnapshotId born{};
  auto operator<=>(const Life&) const = default;  // NOLINT(modernize-use-nullptr): misread by LLVM 14
};

struct HeldSum {
  Life life;
  int64_t bytes = 0;
};

// The usual life of its class: `died` is the newest snapshot to see it, and `born` the newest that is too old
// to. Both are zero if none sees it.
Life class_of(const SnapshotTable& snapshots, Life life);

class HeldSums {
 public:
  static const char* const kSchema;
  HeldSums(Database& database, Ledger& ledger, const SnapshotTable& snapshots)
      : database_(database), ledger_(ledger), snapshots_(snapshots) {}

  void add(Life life, int64_t bytes);
  // In order of life, from `from` on.
  std::vector<HeldSum> list(Life from, size_t limit);
  // Merges a row into the usual one of its class, and drops it if it is empty.
  void tidy(const HeldSum& row);

 private:
  Database& database_;
  Ledger& ledger_;
  const SnapshotTable& snapshots_;
};

// Where a listing goes on after this one.
inline Life life_after(Life life) { return {life.died, SnapshotId{number(life.born) + 1}}; }

}  // namespace terrace
