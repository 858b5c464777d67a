// Files on their way into the pool together, so that they share stripes and syncs.
//
// Each is copied under a draft's name, and gets its own once it is durable. With `--move` it is first read
// back from the disks and compared, and its original goes only once that name is durable too. So at every
// moment the original or a whole copy is under the file's path, and the next try needs no journal.
#pragma once

#include <optional>
#include <vector>

#include "tools/terrace/import/work.h"

namespace terrace::cli {

// The names of one file.
using SourceFile = std::vector<SourceName>;

struct ImportTally {
  uint64_t files = 0;  // names that the pool now has
  uint64_t bytes = 0;
  uint64_t passed_bytes = 0;  // of all files that have had their turn
};

class ImportBatch {
 public:
  ImportBatch(ImportWork& work, ImportTally& tally, uint64_t total_bytes)
      : work_(work), tally_(tally), total_bytes_(total_bytes) {}
  ImportBatch(const ImportBatch&) = delete;
  ImportBatch& operator=(const ImportBatch&) = delete;
  ~ImportBatch();

  size_t size() const { return items_.size(); }
  uint64_t bytes() const { return bytes_; }
  // What finish() is to free there.
  uint64_t bytes_from(size_t source) const;

  // Copies it, or leaves it with a reason. Throws ENOSPC or EDQUOT if it does not fit, and is then as before.
  // Without `--move`, a file that is there already is known by its size and time, unless it is a duplicate.
  void add(const SourceFile& file, bool is_duplicate);
  // Afterwards it is empty.
  void finish();

 private:
  struct Item {
    SourceFile names;
    bool is_duplicate = false;
    struct stat original {};
    std::string copy;  // the path of its draft, or of the copy that an earlier try has made
    bool is_draft = false;
    struct stat copied {};
  };
  bool find_earlier_copy(Item& item);
  void make_draft(Item& item);
  void drop_draft(Item& item);
  void compare(const Item& item);
  void give_names(Item& item);
  void remove_original(const Item& item);
  // Drops the items for which `step` fails.
  template <typename Step>
  void for_each_item(Step step);

  ImportWork& work_;
  ImportTally& tally_;
  const uint64_t total_bytes_;
  std::vector<Item> items_;
  uint64_t bytes_ = 0;
  std::map<size_t, uint64_t> bytes_from_;
};

}  // namespace terrace::cli
