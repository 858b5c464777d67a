// The inodes, entries and xattrs that have died, and that snapshots still see. The live tables put them here,
// and Past reads them.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include "tiering/catalog/held_sums.h"
#include "tiering/catalog/tree_rows.h"
#include "tiering/catalog/waiting_rows.h"

namespace terrace {

// For a change to something of an inode's, or to an entry in it.
struct Horizon {
  SnapshotId died{};    // what the old row gets
  SnapshotId viewer{};  // the newest snapshot that can see the inode

  bool keeps(SnapshotId born) const { return born < viewer; }
};

// One that was made only for its shadow is born as it dies, and so is seen by no snapshot.
struct OldInode {
  Inode inode;
  SnapshotId died{};
  InodeId shadow{};  // has the file's extents that died at the same time, if there are any

  // Of its own policy, nothing else is remembered.
  bool has_own_redundancy() const { return inode.has_own_policy; }
};

class OldInodeTable {
 public:
  static const char* const kSchema;
  OldInodeTable(Database& database, HeldSums& held) : database_(database), held_(held) {}

  void add(OldInode old);
  // The first of an inode to die at `from` or later, and the last of all.
  std::optional<OldInode> first_from(InodeId inode, SnapshotId from);
  std::optional<OldInode> last(InodeId inode);
  // The next of any inode, in order of death and id.
  std::optional<OldInode> next_after(SnapshotId died, InodeId inode);
  // The next id that has any.
  std::optional<InodeId> next_id(InodeId after);
  // Empty if the inode has no version that died then, and zero if that has no shadow.
  std::optional<InodeId> shadow_of(InodeId inode, SnapshotId died);
  void set_shadow(InodeId inode, SnapshotId died, InodeId shadow);
  void set_redundancy(const OldInode& old, uint32_t redundancy);
  // In all its versions, since it may be deleted without making another.
  void set_own_redundancy(InodeId inode, std::optional<uint32_t> redundancy);
  void remove(const OldInode& old);

  // Looks through at most `limit` versions of a file, from `from` on, for a shadow with an object of this
  // part. Returns the last that it has looked at, and its object if it has one. Empty if there are no more.
  std::optional<std::pair<SnapshotId, ObjectId>> seek_object(InodeId file, uint64_t part, SnapshotId from,
                                                             size_t limit);

  // The first part from `part` on of which a shadow that died at `from` or later has an object.
  std::optional<uint64_t> next_part(InodeId file, uint64_t part, SnapshotId from);

  size_t waiting_count() const { return waiting_.count(); }
  void write_back(size_t limit = SIZE_MAX);
  void keep() { waiting_.keep(); }
  void undo() { waiting_.undo(); }

 private:
  // Once the waiting rows are in it.
  Database& table();

  Database& database_;
  HeldSums& held_;
  WaitingRows<OldInode> waiting_;
};

struct OldEntry {
  Entry entry;
  SnapshotId died{};
};

class OldEntryTable {
 public:
  static const char* const kSchema;
  OldEntryTable(Database& database, HeldSums& held) : database_(database), held_(held) {}

  void add(OldEntry old);
  // The first to die at `from` or later that had this name, or this cookie.
  std::optional<OldEntry> first_from(InodeId parent, std::string_view name, SnapshotId from);
  std::optional<OldEntry> first_from(InodeId parent, uint64_t cookie, SnapshotId from);
  // In order of cookie and death.
  std::vector<OldEntry> list(InodeId parent, uint64_t after_cookie, size_t limit);
  std::vector<Entry> links_to(InodeId inode, SnapshotId seen_by, size_t limit);
  // The directories that an inode has had a name in.
  std::vector<InodeId> parents_of(InodeId inode);
  // The next in any directory, in order of death, directory and cookie.
  std::optional<OldEntry> next_after(const OldEntry& last);
  void remove(const OldEntry& old);

  size_t waiting_count() const { return waiting_.count(); }
  void write_back(size_t limit = SIZE_MAX);
  void keep() { waiting_.keep(); }
  void undo() { waiting_.undo(); }

 private:
  // Once the waiting rows are in it.
  Database& table();

  Database& database_;
  HeldSums& held_;
  WaitingRows<OldEntry> waiting_;
};

struct OldXattr {
  SnapshotId died{};
  InodeId inode{};
  std::string name;
  SnapshotId born{};
  uint64_t value_bytes = 0;
};

class OldXattrTable {
 public:
  static const char* const kSchema;
  OldXattrTable(Database& database, HeldSums& held) : database_(database), held_(held) {}

  // These copy from the live table what the horizon keeps.
  void keep(InodeId inode, std::string_view name, const Horizon& horizon);
  void keep_all(InodeId inode, const Horizon& horizon);
  // These two look in the live table too.
  std::optional<std::string> find(InodeId inode, std::string_view name, SnapshotId seen_by);
  std::vector<std::string> names(InodeId inode, SnapshotId seen_by);
  // The next of any inode, in order of death, inode and name.
  std::optional<OldXattr> next_after(const OldXattr& last);
  void remove(const OldXattr& old);

 private:
  Database& database_;
  HeldSums& held_;
};

}  // namespace terrace
