// The xattrs table. Keeps Inode::has_xattrs true, so that most questions cost no query.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tiering/catalog/inodes.h"

namespace terrace {

class XattrTable {
 public:
  static const char* const kSchema;
  XattrTable(Database& database, const SnapshotTable& snapshots, InodeTable& inodes, OldXattrTable& old)
      : database_(database), snapshots_(snapshots), inodes_(inodes), old_(old) {}

  std::optional<std::string> find(InodeId inode, std::string_view name);
  std::vector<std::string> names(InodeId inode);
  void set(InodeId inode, std::string_view name, std::string_view value);
  void remove(InodeId inode, std::string_view name);
  void remove_all(InodeId inode);

 private:
  Database& database_;
  const SnapshotTable& snapshots_;
  InodeTable& inodes_;
  OldXattrTable& old_;
};

}  // namespace terrace
