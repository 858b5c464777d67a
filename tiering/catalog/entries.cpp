#include "tiering/catalog/entries.h"

#include <set>

namespace terrace {
namespace {

constexpr int kTypeShift = 12;

Entry read_entry(Rows& row) {
  return {row.get<InodeId>(), row.get<uint64_t>(), row.get<std::string>(), row.get<InodeId>(),
          row.get<uint32_t>() << kTypeShift};
}

}  // namespace

const char* const EntryTable::kSchema = R"(
  CREATE TABLE entries (
    parent INTEGER, cookie INTEGER, name BLOB, inode INTEGER, type INTEGER,
    PRIMARY KEY (parent, cookie)) WITHOUT ROWID;
  CREATE UNIQUE INDEX entries_by_name ON entries (parent, name);
  CREATE INDEX entries_by_inode ON entries (inode);
)";

std::optional<Entry> EntryTable::find(InodeId parent, std::string_view name) {
  Rows row = database_.query("SELECT * FROM entries WHERE parent = ? AND name = ?", parent, name);
  return row.next() ? std::optional(read_entry(row)) : std::nullopt;
}

void EntryTable::add(InodeId parent, std::string_view name, InodeId inode, uint32_t mode) {
  database_.run("INSERT INTO entries VALUES (?, ?, ?, ?, ?)", parent, ledger_.next(Account::kLastEntry), name,
                inode, mode >> kTypeShift);
}

void EntryTable::redirect(const Entry& entry, InodeId inode, uint32_t mode) {
  database_.run("UPDATE entries SET inode = ?, type = ? WHERE parent = ? AND cookie = ?", inode,
                mode >> kTypeShift, entry.parent, entry.cookie);
}

void EntryTable::remove(const Entry& entry) {
  database_.run("DELETE FROM entries WHERE parent = ? AND cookie = ?", entry.parent, entry.cookie);
}

std::vector<Entry> EntryTable::list(InodeId parent, uint64_t after_cookie, size_t limit) {
  return database_.all(read_entry,
                       "SELECT * FROM entries WHERE parent = ? AND cookie > ? ORDER BY cookie LIMIT ?",
                       parent, after_cookie, limit);
}

std::vector<Entry> EntryTable::links_to(InodeId inode) {
  return database_.all(read_entry, "SELECT * FROM entries WHERE inode = ?", inode);
}

void EntryTable::visit_parents(InodeId inode, const std::function<bool(InodeId)>& visit) {
  Rows rows = database_.query("SELECT parent FROM entries WHERE inode = ?", inode);
  while (rows.next() && visit(rows.get<InodeId>())) {
  }
}

std::vector<std::string> EntryTable::paths_of(InodeId inode) {
  std::vector<std::string> paths;
  for (const Entry& link : links_to(inode)) {
    std::string path = link.name;
    std::set<InodeId> seen;  // a damaged catalog may have a cycle
    for (InodeId at = link.parent; at != kRootInode && seen.insert(at).second;) {
      const std::vector<Entry> above = links_to(at);
      if (above.empty()) break;
      path.insert(0, above.front().name + "/");
      at = above.front().parent;
    }
    paths.push_back(std::move(path));
  }
  return paths;
}

}  // namespace terrace
