#include "tiering/catalog/history.h"

namespace terrace {
namespace {

std::optional<OldInode> first_old_inode(Rows&& row) {
  if (!row.next()) return std::nullopt;
  return OldInode{read_inode(row), row.get<SnapshotId>(), row.get<InodeId>()};
}

OldEntry read_old_entry(Rows& row) { return {read_entry(row), row.get<SnapshotId>()}; }

std::optional<OldEntry> first_old_entry(Rows&& row) {
  return row.next() ? std::optional(read_old_entry(row)) : std::nullopt;
}

#define SELECT_OLD_INODES "SELECT " INODE_COLUMNS ", died, shadow FROM old_inodes "
#define SELECT_OLD_ENTRIES "SELECT " ENTRY_COLUMNS ", died FROM old_entries "

}  // namespace

// Each table is in order of death. So new rows lie together, as do those that deleting a snapshot frees.
const char* const OldInodeTable::kSchema = R"(
  CREATE TABLE old_inodes (
    died INTEGER, id INTEGER, shadow INTEGER, mode INTEGER, uid INTEGER, gid INTEGER, links INTEGER,
    size INTEGER, stored_bytes INTEGER, device INTEGER,
    atime INTEGER, atime_ns INTEGER, mtime INTEGER, mtime_ns INTEGER, ctime INTEGER, ctime_ns INTEGER,
    parent INTEGER, redundancy INTEGER, pin INTEGER, has_xattrs INTEGER, has_own_policy INTEGER, target BLOB,
    snapshots INTEGER, born INTEGER, written INTEGER, origin INTEGER, layout INTEGER, home INTEGER,
    compression INTEGER, project INTEGER, btime INTEGER, btime_ns INTEGER, flags INTEGER,
    PRIMARY KEY (died, id)) WITHOUT ROWID;
  CREATE INDEX old_inodes_by_id ON old_inodes (id, died, shadow);
)";

const char* const OldEntryTable::kSchema = R"(
  CREATE TABLE old_entries (
    died INTEGER, parent INTEGER, cookie INTEGER, name BLOB, inode INTEGER, type INTEGER, born INTEGER,
    PRIMARY KEY (died, parent, cookie)) WITHOUT ROWID;
  CREATE INDEX old_entries_by_cookie ON old_entries (parent, cookie, died);
  CREATE INDEX old_entries_by_name ON old_entries (parent, name, died);
  CREATE INDEX old_entries_by_inode ON old_entries (inode, died);
)";

const char* const OldXattrTable::kSchema = R"(
  CREATE TABLE old_xattrs (
    died INTEGER, inode INTEGER, name BLOB, born INTEGER, value BLOB,
    PRIMARY KEY (died, inode, name)) WITHOUT ROWID;
  CREATE INDEX old_xattrs_by_name ON old_xattrs (inode, name, died, born);
)";

void OldInodeTable::add(OldInode old) {
  Inode& inode = old.inode;
  inode.has_own_policy =
      inode.has_own_policy &&
      database_.value<uint32_t>("SELECT redundancy FROM policies WHERE inode = ?", inode.id);
  held_.add({old.died, inode.born}, row_with(inode.target.size()));
  waiting_.add(std::move(old));
}

void OldInodeTable::write_back(size_t limit) {
  waiting_.write_back(limit, [&](const OldInode& old) {
    run_with_inode(database_,
                   "INSERT INTO old_inodes (" INODE_COLUMNS ", died, shadow) VALUES (" INODE_VALUES ",?,?)",
                   old.inode, old.died, old.shadow);
  });
}

Database& OldInodeTable::table() {
  write_back();
  return database_;
}

std::optional<OldInode> OldInodeTable::first_from(InodeId inode, SnapshotId from) {
  return first_old_inode(table().query(
      SELECT_OLD_INODES "INDEXED BY old_inodes_by_id WHERE id = ? AND died >= ? ORDER BY died LIMIT 1", inode,
      from));
}

std::optional<OldInode> OldInodeTable::last(InodeId inode) {
  return first_old_inode(table().query(
      SELECT_OLD_INODES "INDEXED BY old_inodes_by_id WHERE id = ? ORDER BY died DESC LIMIT 1", inode));
}

std::optional<OldInode> OldInodeTable::next_after(SnapshotId died, InodeId inode) {
  return first_old_inode(
      table().query(SELECT_OLD_INODES "WHERE (died, id) > (?, ?) ORDER BY died, id LIMIT 1", died, inode));
}

std::optional<InodeId> OldInodeTable::next_id(InodeId after) {
  return table().value<InodeId>(
      "SELECT id FROM old_inodes INDEXED BY old_inodes_by_id WHERE id > ? ORDER BY id LIMIT 1", after);
}

std::optional<InodeId> OldInodeTable::shadow_of(InodeId inode, SnapshotId died) {
  return table().value<InodeId>("SELECT shadow FROM old_inodes WHERE died = ? AND id = ?", died, inode);
}

void OldInodeTable::set_shadow(InodeId inode, SnapshotId died, InodeId shadow) {
  table().run("UPDATE old_inodes SET shadow = ? WHERE died = ? AND id = ?", shadow, died, inode);
}

void OldInodeTable::set_redundancy(const OldInode& old, uint32_t redundancy) {
  if (old.inode.policy.redundancy == redundancy) return;
  table().run("UPDATE old_inodes SET redundancy = ? WHERE died = ? AND id = ?", redundancy, old.died,
              old.inode.id);
}

void OldInodeTable::set_own_redundancy(InodeId inode, std::optional<uint32_t> redundancy) {
  table().run(
      "UPDATE old_inodes INDEXED BY old_inodes_by_id SET has_own_policy = ?1 IS NOT NULL, redundancy = "
      "coalesce(?1, redundancy) WHERE id = ?2",
      redundancy, inode);
}

void OldInodeTable::remove(const OldInode& old) {
  table().run("DELETE FROM old_inodes WHERE died = ? AND id = ?", old.died, old.inode.id);
  held_.add({old.died, old.inode.born}, -row_with(old.inode.target.size()));
}

std::optional<std::pair<SnapshotId, ObjectId>> OldInodeTable::seek_object(InodeId file, uint64_t part,
                                                                          SnapshotId from, size_t limit) {
  std::optional<std::pair<SnapshotId, ObjectId>> reached;
  for (Rows rows = table().query(
           "SELECT died, coalesce((SELECT o.id FROM objects o WHERE inode = shadow AND part = ?), 0) "
           "FROM old_inodes v INDEXED BY old_inodes_by_id WHERE v.id = ? AND died >= ? ORDER BY died LIMIT ?",
           part, file, from, limit);
       rows.next();) {
    reached = {rows.get<SnapshotId>(), rows.get<ObjectId>()};
    if (reached->second != ObjectId{}) break;
  }
  return reached;
}

std::optional<uint64_t> OldInodeTable::next_part(InodeId file, uint64_t part, SnapshotId from) {
  return table().value<uint64_t>(
      "SELECT min((SELECT min(part) FROM objects WHERE inode = shadow AND part >= ?)) "
      "FROM old_inodes INDEXED BY old_inodes_by_id WHERE id = ? AND died >= ?",
      part, file, from);
}

void OldEntryTable::add(OldEntry old) {
  held_.add({old.died, old.entry.born}, row_with(old.entry.name.size()));
  waiting_.add(std::move(old));
}

void OldEntryTable::write_back(size_t limit) {
  waiting_.write_back(limit, [&](const OldEntry& old) {
    const Entry& entry = old.entry;
    database_.run("INSERT INTO old_entries (" ENTRY_COLUMNS ", died) VALUES (?, ?, ?, ?, ?, ?, ?)",
                  entry.parent, entry.cookie, entry.name, entry.inode, entry.type >> kTypeShift, entry.born,
                  old.died);
  });
}

Database& OldEntryTable::table() {
  write_back();
  return database_;
}

std::optional<OldEntry> OldEntryTable::first_from(InodeId parent, std::string_view name, SnapshotId from) {
  return first_old_entry(table().query(
      SELECT_OLD_ENTRIES
      "INDEXED BY old_entries_by_name WHERE parent = ? AND name = ? AND died >= ? ORDER BY died LIMIT 1",
      parent, name, from));
}

std::optional<OldEntry> OldEntryTable::first_from(InodeId parent, uint64_t cookie, SnapshotId from) {
  return first_old_entry(table().query(
      SELECT_OLD_ENTRIES
      "INDEXED BY old_entries_by_cookie WHERE parent = ? AND cookie = ? AND died >= ? ORDER BY died LIMIT 1",
      parent, cookie, from));
}

std::vector<OldEntry> OldEntryTable::list(InodeId parent, uint64_t after_cookie, size_t limit) {
  return table().all(
      read_old_entry,
      SELECT_OLD_ENTRIES
      "INDEXED BY old_entries_by_cookie WHERE parent = ? AND cookie > ? ORDER BY cookie, died LIMIT ?",
      parent, after_cookie, limit);
}

std::vector<Entry> OldEntryTable::links_to(InodeId inode, SnapshotId seen_by, size_t limit) {
  return table().all(read_entry,
                     SELECT_OLD_ENTRIES
                     "INDEXED BY old_entries_by_inode WHERE inode = ?1 AND died >= ?2 AND born < ?2 LIMIT ?3",
                     inode, seen_by, limit);
}

std::vector<InodeId> OldEntryTable::parents_of(InodeId inode) {
  return table().column<InodeId>(
      "SELECT DISTINCT parent FROM old_entries INDEXED BY old_entries_by_inode WHERE inode = ?", inode);
}

std::optional<OldEntry> OldEntryTable::next_after(const OldEntry& last) {
  return first_old_entry(table().query(
      SELECT_OLD_ENTRIES "WHERE (died, parent, cookie) > (?, ?, ?) ORDER BY died, parent, cookie LIMIT 1",
      last.died, last.entry.parent, last.entry.cookie));
}

void OldEntryTable::remove(const OldEntry& old) {
  table().run("DELETE FROM old_entries WHERE died = ? AND parent = ? AND cookie = ?", old.died,
              old.entry.parent, old.entry.cookie);
  held_.add({old.died, old.entry.born}, -row_with(old.entry.name.size()));
}

void OldXattrTable::keep(InodeId inode, std::string_view name, const Horizon& horizon) {
  if (horizon.viewer == SnapshotId{}) return;
  const auto seen = database_.all(
      [](Rows& row) {
        return std::pair{row.get<SnapshotId>(), row.get<uint64_t>()};
      },
      "SELECT born, length(value) FROM xattrs WHERE inode = ? AND name = ? AND born < ?", inode, name,
      horizon.viewer);
  if (seen.empty()) return;
  const auto [born, value_bytes] = seen.front();
  database_.run(
      "INSERT INTO old_xattrs SELECT ?, inode, name, born, value FROM xattrs WHERE inode = ? AND name = ?",
      horizon.died, inode, name);
  held_.add({horizon.died, born}, row_with(value_bytes));
}

void OldXattrTable::keep_all(InodeId inode, const Horizon& horizon) {
  if (horizon.viewer == SnapshotId{}) return;
  for (const std::string& name :
       database_.column<std::string>("SELECT name FROM xattrs WHERE inode = ?", inode))
    keep(inode, name, horizon);
}

std::optional<std::string> OldXattrTable::find(InodeId inode, std::string_view name, SnapshotId seen_by) {
  return database_.value<std::string>(
      "SELECT value FROM xattrs WHERE inode = ?1 AND name = ?2 AND born < ?3 UNION ALL "
      "SELECT value FROM old_xattrs INDEXED BY old_xattrs_by_name WHERE inode = ?1 AND name = ?2 AND died >= "
      "?3 AND born < ?3",
      inode, name, seen_by);
}

std::vector<std::string> OldXattrTable::names(InodeId inode, SnapshotId seen_by) {
  return database_.column<std::string>(
      "SELECT name FROM xattrs WHERE inode = ?1 AND born < ?2 UNION ALL "
      "SELECT name FROM old_xattrs INDEXED BY old_xattrs_by_name WHERE inode = ?1 AND died >= ?2 AND born < "
      "?2 ORDER BY name",
      inode, seen_by);
}

std::optional<OldXattr> OldXattrTable::next_after(const OldXattr& last) {
  Rows row = database_.query(
      "SELECT died, inode, name, born, length(value) FROM old_xattrs WHERE (died, inode, name) > (?, ?, ?) "
      "ORDER BY died, "
      "inode, name LIMIT 1",
      last.died, last.inode, last.name);
  if (!row.next()) return std::nullopt;
  return OldXattr{row.get<SnapshotId>(), row.get<InodeId>(), row.get<std::string>(), row.get<SnapshotId>(),
                  row.get<uint64_t>()};
}

void OldXattrTable::remove(const OldXattr& old) {
  database_.run("DELETE FROM old_xattrs WHERE died = ? AND inode = ? AND name = ?", old.died, old.inode,
                old.name);
  held_.add({old.died, old.born}, -row_with(old.value_bytes));
}

}  // namespace terrace
