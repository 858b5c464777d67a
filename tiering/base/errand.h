// What a thread is working for, so that `stats` can say what woke a disk.
#pragma once

#include <utility>

#include "tiering/base/ids.h"

namespace terrace {

struct Errand {
  const char* work = "a command";  // a string literal; null for a program's call
  InodeId inode{};
  uint32_t process = 0;
};

// Sets this thread's errand until the end of the scope.
class OnErrand {
 public:
  explicit OnErrand(const Errand& errand) : outer_(std::exchange(slot(), errand)) {}
  OnErrand(const OnErrand&) = delete;
  OnErrand& operator=(const OnErrand&) = delete;
  ~OnErrand() { slot() = outer_; }

  static const Errand& current() { return slot(); }

 private:
  static Errand& slot() {
    thread_local Errand errand;
    return errand;
  }

  const Errand outer_;
};

}  // namespace terrace
