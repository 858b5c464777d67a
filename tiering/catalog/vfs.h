#pragma once

#include <exception>
#include <functional>
#include <memory>

#include "tiering/catalog/page_store.h"

namespace terrace {

// A SQLite VFS whose one database is a PageStore. It has no journal file, locks or shared memory, and its
// sync does nothing: Replicas makes commits durable, outside the connection.
class Vfs {
 public:
  // If `read` throws, the statement that wanted the page fails, and the transaction stays open.
  Vfs(PageStore& pages, std::function<PagePtr(uint32_t page_number)> read);
  ~Vfs();
  const char* name() const;
  // What the last read that failed has thrown.
  std::exception_ptr take_failure();

  struct State;

 private:
  std::unique_ptr<State> state_;
};

}  // namespace terrace
