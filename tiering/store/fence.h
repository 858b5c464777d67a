// Keeps changes to files' contents, which take many transactions, wholly before or wholly after a snapshot.
// Thread-safe.
#pragma once

#include "tiering/base/at_exit.h"
#include "tiering/base/mutex.h"

namespace terrace {

class Fence {
 public:
  // Hold the result for one change. It waits while the fence is closed.
  [[nodiscard]] AtExit pass();
  // Waits for the changes that are under way, and keeps new ones out until the result is destroyed.
  [[nodiscard]] AtExit close();

 private:
  Mutex mutex_;
  Condition changed_;
  size_t passing_ GUARDED_BY(mutex_) = 0;
  size_t waiting_ GUARDED_BY(mutex_) = 0;
  bool closed_ GUARDED_BY(mutex_) = false;
};

}  // namespace terrace
