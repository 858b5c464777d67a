// The inodes table, behind a write-back cache.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tiering/base/clock.h"
#include "tiering/base/ids.h"

#include "tiering/catalog/ledger.h"
#include "tiering/catalog/row_cache.h"

namespace terrace {

struct Timestamp {
  int64_t seconds = 0;
  uint32_t nanoseconds = 0;

  static Timestamp of(Duration since_1970);
  auto operator<=>(const Timestamp&) const = default;  // NOLINT(modernize-use-nullptr): misread by LLVM 14
};

// In order of strength, for a file with links in several directories.
enum class Pin : uint8_t { kCold, kAuto, kHot };

struct Policy {
  uint32_t redundancy = 1;
  Pin pin = Pin::kAuto;
  bool operator==(const Policy&) const = default;
};

struct Inode {
  InodeId id{};
  uint32_t mode = 0;
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint32_t links = 0;  // 0: an orphan, kept only while it is in use
  // Both leave out what is still in the write buffer: ask FileReader.
  uint64_t size = 0;
  uint64_t stored_bytes = 0;
  uint64_t device = 0;
  Timestamp accessed;
  Timestamp modified;
  Timestamp changed;
  InodeId parent{};  // of a directory; for others, the last directory to gain a link to it
  Policy policy;     // in effect, whether its own or inherited
  bool has_xattrs = false;
  bool has_own_policy = false;
  std::string target;  // of a symbolic link
};

class InodeTable {
 public:
  static const char* const kSchema;
  InodeTable(Database& database, Ledger& ledger, const Tuning& tuning)
      : database_(database), ledger_(ledger), cache_(tuning.cached_inodes) {}

  // The pointers and references are valid only until the next call that names another inode, or
  // until the transaction ends. Those from add() and edit() outlast such calls.
  const Inode* find(InodeId id);
  // Both throw ESTALE if there is none.
  const Inode& get(InodeId id);
  Inode& edit(InodeId id);
  // Gives it an id.
  Inode& add(Inode inode);
  // Only the row: its objects, xattrs and policy must be gone.
  void remove(InodeId id);

  // In order of id. Those that have lost their last link since the last commit may be lacking.
  std::vector<InodeId> orphans(InodeId after, size_t limit);

  size_t changed_count() const { return cache_.changed_count(); }
  void write_back(size_t limit = SIZE_MAX);
  void keep() { cache_.keep(); }
  void undo() { cache_.undo(); }

 private:
  Database& database_;
  Ledger& ledger_;
  RowCache<InodeId, Inode> cache_;
};

}  // namespace terrace
