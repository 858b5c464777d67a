// The entries table: the names in directories.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tiering/catalog/inodes.h"

namespace terrace {

class EntryTable {
 public:
  static const char* const kSchema;
  EntryTable(Database& database, Ledger& ledger, InodeTable& inodes, OldEntryTable& old)
      : database_(database), ledger_(ledger), inodes_(inodes), old_(old) {}

  std::optional<Entry> find(InodeId parent, std::string_view name);
  void add(InodeId parent, std::string_view name, InodeId inode, uint32_t mode);
  // Makes the name stand for another inode, keeping its place in the listing.
  void redirect(const Entry& entry, InodeId inode, uint32_t mode);
  void remove(const Entry& entry);
  // In order of cookie.
  std::vector<Entry> list(InodeId parent, uint64_t after_cookie, size_t limit);
  // In order of directory and cookie, from after `last`.
  std::vector<Entry> links_to(InodeId inode, size_t limit, const Entry& last = {});
  // Calls `visit` with each directory that has a link to it, until it returns false.
  void visit_parents(InodeId inode, const std::function<bool(InodeId)>& visit);
  // From the root, and without a leading slash.
  std::string path_of(const Entry& link);
  std::vector<std::string> paths_of(InodeId inode, size_t limit = SIZE_MAX);

 private:
  void keep_for_snapshots(const Entry& entry);

  Database& database_;
  Ledger& ledger_;
  InodeTable& inodes_;
  OldEntryTable& old_;
};

}  // namespace terrace
