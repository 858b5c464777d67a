#pragma once

#include <memory>
#include <string>

#include "tiering/catalog/page_store.h"

namespace terrace {

// A SQLite VFS whose one database is a PageStore. It has no journal, locks or shared memory, and
// its sync does nothing: Mirror makes commits durable, outside the connection.
class Vfs {
 public:
  explicit Vfs(PageStore& pages);
  ~Vfs();
  const char* name() const;
  // Why the last read failed.
  std::string take_error();

  struct State;

 private:
  std::unique_ptr<State> state_;
};

}  // namespace terrace
