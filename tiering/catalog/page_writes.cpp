#include "tiering/catalog/page_writes.h"

#include <algorithm>
#include <utility>

namespace terrace {

void write_pages(File& file, const PageSet& pages) {
  std::vector<uint8_t> run;
  uint64_t start = 0;
  for (const auto& [page_number, page] : pages) {
    if (!run.empty() && (page_offset(page_number) != start + run.size() || run.size() >= kMiB)) {
      file.write(start, run);
      run.clear();
    }
    if (run.empty()) start = page_offset(page_number);
    run.insert(run.end(), page->begin(), page->end());
  }
  if (!run.empty()) file.write(start, run);
}

PageSet take_one_operation(PageSet& pages, PageOrder order, const Tuning& tuning) {
  // A seek takes as long as this many pages need to pass under the head. A shorter gap costs only its length.
  constexpr uint64_t kPagesPerSeek = 128;
  const uint64_t affordable = kPagesPerSeek * std::max(tuning.pages_per_operation / 8, 1U);
  PageSet taken;
  for (uint64_t cost = 0; !pages.empty() && taken.size() < tuning.pages_per_operation && cost < affordable;) {
    if (order == PageOrder::kInPlace && !taken.empty())
      cost += std::min<uint64_t>(pages.begin()->first - taken.rbegin()->first, kPagesPerSeek);
    taken.insert(taken.end(), pages.extract(pages.begin()));
  }
  return taken;
}

void Steps::add(uint64_t bytes, Member::Work step) {
  operations_.push_back(member_->write(
      Lane::kCatalog, bytes,
      [succeeded = succeeded_, index = operations_.size(), step = std::move(step)](Volume& volume) {
        if (*succeeded != index) return;
        step(volume);
        ++*succeeded;
      }));
}

void Steps::await(Patience patience) const {
  for (const OperationPtr& operation : operations_) member_->await(operation, patience);
}

bool Steps::done() const { return std::ranges::all_of(operations_, &Operation::done); }

}  // namespace terrace
