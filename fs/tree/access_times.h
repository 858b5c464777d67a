// When reading moves atime.
#pragma once

#include <sys/stat.h>

#include <algorithm>

#include "fs/tree/readable_tree.h"

namespace terrace {

// Aligned so that a std::atomic of it needs no library.
struct alignas(2) AccessTimeRule {
  enum class When : uint8_t { kNever, kRelative, kAlways };
  When when = When::kNever;
  bool covers_directories = true;

  bool is_due(const Attributes& file, Timestamp now) const {
    constexpr int64_t kDay = 86400;
    if (when == When::kNever || (S_ISDIR(file.mode) && !covers_directories)) return false;
    return when == When::kAlways || file.accessed <= std::max(file.modified, file.changed) ||
           file.accessed.seconds <= now.seconds - kDay;
  }
};

}  // namespace terrace
