#include "tiering/catalog/entries.h"

namespace terrace {

const char* const EntryTable::kSchema = R"(
  CREATE TABLE entries (
    parent INTEGER, cookie INTEGER, name BLOB, inode INTEGER, type INTEGER, born INTEGER DEFAULT 0,
    PRIMARY KEY (parent, cookie)) WITHOUT ROWID;
  CREATE UNIQUE INDEX entries_by_name ON entries (parent, name);
  CREATE INDEX entries_by_inode ON entries (inode);
)";

std::optional<Entry> EntryTable::find(InodeId parent, std::string_view name) {
  Rows row =
      database_.query("SELECT " ENTRY_COLUMNS " FROM entries WHERE parent = ? AND name = ?", parent, name);
  return row.next() ? std::optional(read_entry(row)) : std::nullopt;
}

void EntryTable::add(InodeId parent, std::string_view name, InodeId inode, uint32_t mode) {
  database_.run("INSERT INTO entries (" ENTRY_COLUMNS ") VALUES (?, ?, ?, ?, ?, ?)", parent,
                ledger_.next(Account::kLastEntry), name, inode, mode >> kTypeShift,
                ledger_.get(Account::kLastSnapshot));
}

void EntryTable::keep_for_snapshots(const Entry& entry) {
  if (const Horizon horizon = inodes_.horizon(entry.parent); horizon.keeps(entry.born))
    old_.add({entry, horizon.died});
}

void EntryTable::redirect(const Entry& entry, InodeId inode, uint32_t mode) {
  keep_for_snapshots(entry);
  database_.run("UPDATE entries SET inode = ?, type = ?, born = ? WHERE parent = ? AND cookie = ?", inode,
                mode >> kTypeShift, ledger_.get(Account::kLastSnapshot), entry.parent, entry.cookie);
}

void EntryTable::remove(const Entry& entry) {
  keep_for_snapshots(entry);
  database_.run("DELETE FROM entries WHERE parent = ? AND cookie = ?", entry.parent, entry.cookie);
}

std::vector<Entry> EntryTable::list(InodeId parent, uint64_t after_cookie, size_t limit) {
  return database_.all(read_entry,
                       "SELECT " ENTRY_COLUMNS
                       " FROM entries WHERE parent = ? AND cookie > ? ORDER BY cookie LIMIT ?",
                       parent, after_cookie, limit);
}

std::vector<Entry> EntryTable::links_to(InodeId inode, size_t limit, const Entry& last) {
  return database_.all(read_entry,
                       "SELECT " ENTRY_COLUMNS
                       " FROM entries INDEXED BY entries_by_inode "
                       "WHERE inode = ? AND (parent, cookie) > (?, ?) ORDER BY parent, cookie LIMIT ?",
                       inode, last.parent, last.cookie, limit);
}

void EntryTable::visit_parents(InodeId inode, const std::function<bool(InodeId)>& visit) {
  // One seek for each directory, however many of the links it has.
  for (std::optional<InodeId> parent = InodeId{};;) {
    parent = database_.value<InodeId>(
        "SELECT parent FROM entries INDEXED BY entries_by_inode WHERE inode = ? AND parent > ? ORDER BY "
        "parent LIMIT 1",
        inode, *parent);
    if (!parent || !visit(*parent)) return;
  }
}

std::string EntryTable::path_of(const Entry& link) {
  return path_through(link, [this](InodeId directory) { return links_to(directory, 1); });
}

std::vector<std::string> EntryTable::paths_of(InodeId inode, size_t limit) {
  std::vector<std::string> paths;
  for (const Entry& link : links_to(inode, limit)) paths.push_back(path_of(link));
  return paths;
}

}  // namespace terrace
