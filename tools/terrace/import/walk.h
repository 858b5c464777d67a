// Goes through one source, in order of name. It passes over the pool and its members, an empty lost+found,
// and whatever is to be left.
#pragma once

#include <optional>
#include <vector>

#include "tools/terrace/import/work.h"

namespace terrace::cli {

struct Visit {
  // A directory comes twice: before what it holds, and after. The source itself does not come.
  enum class Kind { kFile, kEntering, kLeaving };
  Kind kind{};
  SourceName name;
  struct stat status {};
};

class SourceWalk {
 public:
  SourceWalk(ImportWork& work, size_t source) : work_(work), source_(source), levels_{{{.name = {source}}}} {}
  std::optional<Visit> next();

 private:
  struct Level {
    Visit directory;
    std::optional<std::vector<std::string>> names;  // those yet to come, the next one last
  };
  std::vector<std::string> list(const SourceName& directory);
  std::optional<Visit> examine(const SourceName& name);

  ImportWork& work_;
  const size_t source_;
  std::vector<Level> levels_;
};

}  // namespace terrace::cli
