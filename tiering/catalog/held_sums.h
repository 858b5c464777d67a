// How much the history holds, by the snapshots that see it.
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

struct Held {
  int64_t bytes = 0;  // of the shadows' extents
  int64_t rows = 0;   // those extents, and old inodes, entries and xattrs

  bool operator==(const Held&) const = default;
  Held operator-() const { return {-bytes, -rows}; }
  Held& operator+=(const Held& more) { return *this = {bytes + more.bytes, rows + more.rows}; }
};

// About what a row of the history takes, with its indexes.
constexpr uint64_t kHistoryRowBytes = 96;
// One with a long name, link target or xattr value counts as several.
constexpr Held row_with(uint64_t text_bytes) {
  return {.rows = static_cast<int64_t>(1 + text_bytes / kHistoryRowBytes)};
}

struct HeldSum {
  Life life;
  Held held;
};

// The usual life of its class: `died` is the newest snapshot to see it, and `born` the newest that is too old
// to. Both are zero if none sees it.
Life class_of(const SnapshotTable& snapshots, Life life);

class HeldSums {
 public:
  static const char* const kSchema;
  HeldSums(Database& database, Ledger& ledger, const SnapshotTable& snapshots)
      : database_(database), ledger_(ledger), snapshots_(snapshots) {}

  void add(Life life, Held held);
  // In order of life, from `from` on.
  std::vector<HeldSum> list(Life from, size_t limit);
  // Merges a row that list() has just given into the usual one of its class, and drops it if it is empty.
  void tidy(const HeldSum& row);

  void write_back();
  void keep() { kept_ = waiting_; }
  void undo() { waiting_ = kept_; }

 private:
  void store(const HeldSum& more);

  Database& database_;
  Ledger& ledger_;
  const SnapshotTable& snapshots_;
  // Deleting a tree adds to one class again and again, so that is summed in memory.
  HeldSum waiting_;
  HeldSum kept_;  // as the last transaction has left it
};

// Where a listing goes on after this one.
inline Life life_after(Life life) { return {life.died, SnapshotId{number(life.born) + 1}}; }

}  // namespace terrace
