// The snapshots table, which is kept in memory.
//
// Snapshots' ids rise. A row of the tree or an extent is `born` with the id of the last snapshot taken before
// it, and has `died` likewise. So snapshot S sees it if born < S <= died.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "tiering/base/ids.h"
#include "tiering/catalog/ledger.h"

namespace terrace {

constexpr size_t kMostSnapshots = 10'000;
constexpr std::string_view kSnapshotsDirectory = ".snapshots";
// Stands for the live tree, which sees all that has not died.
constexpr SnapshotId kPresent{INT64_MAX};

struct Snapshot {
  SnapshotId id{};
  std::string name;
  int64_t created_at = 0;  // seconds since 1970
  int64_t stamp = 0;       // the first second from then on that no other snapshot has
  bool automatic = false;
  // The newest inode and entry that it can see.
  InodeId last_inode{};
  uint64_t last_entry = 0;
};

// "@GMT-2026.12.24-18.00.00", which every snapshot is also called.
std::string stamp_name(int64_t stamp);

class SnapshotTable {
 public:
  static const char* const kSchema;
  SnapshotTable(Database& database, Ledger& ledger) : database_(database), ledger_(ledger) {}
  void load();

  // None of these knows of deleted ones.
  const std::map<SnapshotId, Snapshot>& all() const { return kept_; }
  const Snapshot* find(SnapshotId id) const;
  // By either of its names.
  const Snapshot* find(std::string_view name) const;
  const Snapshot* in_slot(uint64_t slot) const;
  // The newest up to this id, and the oldest after it. Zero if there is none.
  SnapshotId newest_up_to(SnapshotId id) const;
  SnapshotId oldest_after(SnapshotId id) const;

  // What a change is born with.
  SnapshotId last_taken() const { return SnapshotId{ledger_.get(Account::kLastSnapshot)}; }
  // It must have room, and the name must be free. An empty name is replaced by its stamp's.
  const Snapshot& add(std::string name, int64_t now, bool automatic);
  // It stays among deleted() until forget(), once what it alone saw has been freed.
  void remove(SnapshotId id);
  const std::set<SnapshotId>& deleted() const { return deleted_; }
  void forget(SnapshotId id);

  void keep() { undo_.clear(); }
  void undo();

 private:
  struct Change {
    SnapshotId id{};
    std::optional<Snapshot> was_kept;
    bool was_deleted = false;
  };
  void note_change(SnapshotId id);
  void index(Snapshot snapshot);
  void unindex(SnapshotId id);

  Database& database_;
  Ledger& ledger_;
  std::map<SnapshotId, Snapshot> kept_;
  std::map<std::string, SnapshotId, std::less<>> by_name_;
  std::set<int64_t> stamps_;
  std::set<SnapshotId> deleted_;
  std::vector<Change> undo_;
};

}  // namespace terrace
