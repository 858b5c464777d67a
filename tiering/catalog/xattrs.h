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
  XattrTable(Database& database, InodeTable& inodes) : database_(database), inodes_(inodes) {}

  std::optional<std::string> find(InodeId inode, std::string_view name);
  std::vector<std::string> names(InodeId inode);
  void set(InodeId inode, std::string_view name, std::string_view value);
  void remove(InodeId inode, std::string_view name);
  void remove_all(InodeId inode);

 private:
  Database& database_;
  InodeTable& inodes_;
};

}  // namespace terrace
