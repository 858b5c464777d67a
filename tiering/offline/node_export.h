// Exports one name at a time, into the destination's current directory.
#pragma once

#include <map>

#include "tiering/offline/contents.h"
#include "tiering/offline/destination.h"
#include "tiering/offline/export.h"
#include "tiering/offline/exported_tree.h"

namespace terrace {

struct ExportParts {
  const Members& members;
  Tables* catalog;  // null if there is none, as is the tree
  const ExportedTree* tree;
  const ShardIndex& index;
  Destination& out;
  const ExportListener& listener;  // with `note` and `shortfall` set
  ExportReport& report;
};

struct ExportName {
  InodeId directory{};  // none for lost+found
  std::string name;     // plain
  std::string path;     // for the report
};

class NodeExport {
 public:
  explicit NodeExport(const ExportParts& parts);

  // Any type but a directory. Throws if nothing could be made of it.
  void copy(const ExportName& at, const Inode& inode);
  // A file that has no name in the catalog. If it has no row either, `inode` has only its id.
  void piece_together(const ExportName& at, const Inode& inode);
  bool has_changed(const Inode& inode) { return contents_.has_changed(inode); }
  void set_attributes(const ExportName& at, const Inode& inode);
  // The name with a mark, shortened and numbered so that no other file has it or will need it.
  std::string marked(InodeId directory, const std::string& name, std::string_view mark);

 private:
  struct Copied {
    std::string fault;  // why it is not whole
    bool held = false;  // further names can be links to it
  };
  using Gather = std::function<Gathered(const Contents::Sink&)>;
  std::string fill(const std::string& name, const Gather& gather);
  std::string make(const ExportName& at, const Inode& inode, std::string& name);
  void copy_later_writes(const ExportName& at, const Inode& inode);

  ExportParts parts_;
  Contents contents_;
  uint64_t total_bytes_ = 0;
  std::map<InodeId, Copied> linked_;
};

// Whether the destination can take nothing more, so that going on is of no use.
bool ends_export(const Error& error);

}  // namespace terrace
