#include "tiering/catalog/xattrs.h"

namespace terrace {

const char* const XattrTable::kSchema = R"(
  CREATE TABLE xattrs (
    inode INTEGER, name BLOB, value BLOB, born INTEGER DEFAULT 0, PRIMARY KEY (inode, name)) WITHOUT ROWID;
)";

std::optional<std::string> XattrTable::find(InodeId inode, std::string_view name) {
  if (!inodes_.get(inode).has_xattrs) return std::nullopt;
  return database_.value<std::string>("SELECT value FROM xattrs WHERE inode = ? AND name = ?", inode, name);
}

std::vector<std::string> XattrTable::names(InodeId inode) {
  if (!inodes_.get(inode).has_xattrs) return {};
  return database_.column<std::string>("SELECT name FROM xattrs WHERE inode = ? ORDER BY name", inode);
}

void XattrTable::set(InodeId inode, std::string_view name, std::string_view value) {
  inodes_.edit(inode).has_xattrs = true;
  old_.keep(inode, name, inodes_.horizon(inode));
  database_.run("INSERT OR REPLACE INTO xattrs (inode, name, value, born) VALUES (?, ?, ?, ?)", inode, name,
                value, snapshots_.last_taken());
}

void XattrTable::remove(InodeId inode, std::string_view name) {
  old_.keep(inode, name, inodes_.horizon(inode));
  database_.run("DELETE FROM xattrs WHERE inode = ? AND name = ?", inode, name);
  inodes_.edit(inode).has_xattrs =
      database_.value<InodeId>("SELECT inode FROM xattrs WHERE inode = ? LIMIT 1", inode).has_value();
}

void XattrTable::remove_all(InodeId inode) {
  if (!inodes_.get(inode).has_xattrs) return;
  old_.keep_all(inode, inodes_.horizon(inode));
  database_.run("DELETE FROM xattrs WHERE inode = ?", inode);
  inodes_.edit(inode).has_xattrs = false;
}

}  // namespace terrace
