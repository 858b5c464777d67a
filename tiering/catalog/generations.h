// For each catalog page, the commit that last wrote it. Thread-safe.
//
// A lost write leaves an old page that is valid in itself. With this table, one replica's answer is enough
// to tell. It is kept only in memory, at a 512th of the catalog's size: a page's entry is unknown until a
// commit writes the page, or all replicas have been compared on it.
#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

#include "tiering/base/mutex.h"

namespace terrace {

class Generations {
 public:
  static constexpr uint64_t kUnknown = 0;
  // No page whose entry is unknown was written after `opened_at`.
  explicit Generations(uint64_t opened_at) : opened_at_(opened_at) {}

  uint64_t of(uint32_t page_number) const;
  // Whether no later commit is known to have written the page.
  bool is_current(uint32_t page_number, uint64_t generation) const { return generation >= of(page_number); }
  // An entry never goes down.
  void note(uint32_t page_number, uint64_t generation);
  // Those of the first `pages` that were written after a commit. Empty if that cannot be told yet.
  std::optional<std::vector<uint32_t>> written_after(uint64_t commit, uint32_t pages) const;

 private:
  const uint64_t opened_at_;
  mutable Mutex mutex_;
  std::deque<uint64_t> by_page_ GUARDED_BY(mutex_);
};

}  // namespace terrace
