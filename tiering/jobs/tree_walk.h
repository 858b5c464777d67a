// Visits the objects of a file, or of all files under a directory, a few at a time. The tree may
// change between calls: a file that is renamed may then come twice, or not at all.
#pragma once

#include <set>
#include <vector>

#include "tiering/catalog/catalog.h"

namespace terrace {

class TreeWalk {
 public:
  TreeWalk(Catalog& catalog, InodeId top) : catalog_(catalog), stack_{{top}} {}

  bool done() const { return stack_.empty(); }
  // One transaction, and so it may return none before it is done. A file with several links comes once.
  std::vector<Object> next();

 private:
  struct Place {
    InodeId inode{};
    uint64_t next = 0;  // a directory's last cookie, or a file's next part
  };
  Catalog& catalog_;
  std::vector<Place> stack_;
  std::set<InodeId> linked_;
};

}  // namespace terrace
