#include "tiering/catalog/generations.h"

#include <algorithm>

namespace terrace {

uint64_t Generations::of(uint32_t page_number) const {
  const MutexLock lock(mutex_);
  return page_number < by_page_.size() ? by_page_[page_number] : kUnknown;
}

void Generations::note(uint32_t page_number, uint64_t generation) {
  const MutexLock lock(mutex_);
  if (page_number >= by_page_.size()) by_page_.resize(size_t{page_number} + 1, kUnknown);
  by_page_[page_number] = std::max(by_page_[page_number], generation);
}

std::optional<std::vector<uint32_t>> Generations::written_after(uint64_t commit, uint32_t pages) const {
  std::vector<uint32_t> written;
  // The lock is taken for each page, because transactions need it too.
  for (uint32_t page_number = 1; page_number <= pages; ++page_number) {
    const uint64_t generation = of(page_number);
    if (generation == kUnknown && commit < opened_at_) return std::nullopt;
    if (generation > commit) written.push_back(page_number);
  }
  return written;
}

}  // namespace terrace
