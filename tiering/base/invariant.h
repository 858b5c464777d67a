// Checks of what must always be true. They run in production too.
//
// When one fails in a transaction or a commit, the transaction is undone and the pool takes no more changes.
// The log and `status` give the sentence.
#pragma once

#include "tiering/base/error.h"

namespace terrace {

class BrokenInvariant : public Error {
 public:
  explicit BrokenInvariant(const std::string& what) : Error(EIO, what) {}
};

// `complaint` says what is wrong if the condition does not hold.
template <typename... Args>
void ensure(bool holds, fmt::format_string<Args...> complaint, Args&&... args) {
  if (!holds) [[unlikely]]
    throw BrokenInvariant(fmt::format(complaint, std::forward<Args>(args)...));
}

// While one exists, its thread must not wait for a disk or for another thread's work.
class WaitingBan {
 public:
  WaitingBan() { ++depth; }
  WaitingBan(const WaitingBan&) = delete;
  WaitingBan& operator=(const WaitingBan&) = delete;
  ~WaitingBan() { --depth; }

  // Call it before anything that may wait.
  static void ensure_absent(const char* action) {
    ensure(depth == 0, "a transaction has tried to {}", action);
  }

 private:
  static inline thread_local int depth = 0;
};

}  // namespace terrace
