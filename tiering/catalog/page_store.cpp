#include "tiering/catalog/page_store.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace terrace {

PageStore::PageStore(const Members& members, const RecoveredCatalog& recovered)
    : pool_(members.pool()),
      clock_(members.environment().clock),
      generations_(std::make_shared<Generations>(recovered.commit)),
      reader_(pool_, recovered.file, generations_),
      commit_(recovered.commit),
      logged_(recovered.logged) {
  std::vector<MemberPtr> holders;
  holders.reserve(recovered.replicas.size());
  for (const RecoveredReplica& replica : recovered.replicas) holders.push_back(replica.member);
  reader_.use(std::move(holders));
  if (commit_ == 0) return;
  constexpr std::array<uint32_t, 1> kFirst{1};
  first_ = logged_.contains(1) ? logged_.at(1) : reader_.read({kFirst}).at(1);
  committed_pages_ = pages_in_database(*first_);
  logged_.erase(logged_.upper_bound(committed_pages_), logged_.end());
  for (const auto& [page_number, page] : logged_) generations_->note(page_number, generation_of(*page));
}

PagePtr PageStore::find(uint32_t page_number, const PageSet& fetched) {
  {
    const MutexLock lock(mutex_);
    if (const auto found = uncommitted_.find(page_number); found != uncommitted_.end()) return found->second;
    if (const auto found = logged_.find(page_number); found != logged_.end()) return found->second;
    if (page_number == 1 && first_) return first_;
  }
  if (page_number > committed_pages_) return std::make_shared<Page>();
  const auto found = fetched.find(page_number);
  if (found != fetched.end() && found->second &&
      generations_->is_current(page_number, generation_of(*found->second)))
    return found->second;
  return reader_.read_cached(page_number);
}

PagePtr PageStore::fetch(uint32_t page_number) {
  const Duration start = clock_.steady();
  PageSet pages = read({{&page_number, 1}});
  fetching_nanoseconds_ += (clock_.steady() - start).count();
  return pages[page_number];
}

void PageStore::write(uint32_t page_number, Bytes bytes) {
  auto page = std::make_shared<Page>();
  std::copy_n(bytes.begin(), kPageBytes, page->begin());
  // Here rather than in seal(), which would hold the catalog's lock for all pages at once.
  seal_page(pool_, page_number, commit_ + 1, *page);
  const MutexLock lock(mutex_);
  uncommitted_[page_number] = std::move(page);
  uncommitted_pages_ = uncommitted_.size();
}

uint32_t PageStore::size_in_pages() const {
  const MutexLock lock(mutex_);
  return std::max<uint32_t>(committed_pages_, uncommitted_.empty() ? 0 : uncommitted_.rbegin()->first);
}

void PageStore::seal() {
  // Page 1 is in every commit: its generation is the commit counter inside the database.
  const PagePtr first = find(1, {});
  write(1, *first);
  // SQLite does not write a page that it took and freed again, but every page must verify.
  const uint32_t pages = pages_in_database(*first);
  MutexLock lock(mutex_);
  for (uint32_t page_number = committed_pages_ + 1; page_number <= pages; ++page_number) {
    if (uncommitted_.contains(page_number)) continue;
    lock.unlock();
    write(page_number, Page{});
    lock.lock();
  }
  for (PageSet* set : {&uncommitted_, &logged_, &unlogged_}) set->erase(set->upper_bound(pages), set->end());
  first_ = uncommitted_.at(1);
  for (const auto& [page_number, page] : uncommitted_) {
    logged_[page_number] = page;
    generations_->note(page_number, commit_ + 1);
  }
  uncommitted_.merge(unlogged_);
  unlogged_ = std::exchange(uncommitted_, {});
  uncommitted_pages_ = 0;
  committed_pages_ = pages;
  ++commit_;
}

PageSet PageStore::read(PageRequest request, const PageView* view) {
  const std::span<const uint32_t> numbers = request.numbers;
  while (true) {
    PageSet pages;
    std::vector<uint32_t> on_disk;
    std::vector<uint64_t> generations;
    uint64_t began_at = 0;
    {
      const MutexLock lock(mutex_);
      began_at = commit_;
      const PageSet& logged = view != nullptr ? view->logged : logged_;
      for (const uint32_t number : numbers) {
        if (number > (view != nullptr ? view->pages : committed_pages_.load())) break;
        if (const auto found = logged.find(number); found != logged.end()) {
          pages.insert(pages.end(), *found);
        } else {
          on_disk.push_back(number);
          generations.push_back(generations_->of(number));
        }
      }
    }
    request.numbers = on_disk;
    if (view != nullptr) request.as_of = view->commit;
    try {
      pages.merge(reader_.read(request));
      return pages;
    } catch (const Error&) {
      // A checkpoint may have written a page, or cut it off, just as it was read. The next try knows that.
      const auto was_overtaken = [&](const uint32_t& number) {
        const uint64_t now = generations_->of(number);
        return number > committed_pages_ || (now != generations[&number - on_disk.data()] && now >= began_at);
      };
      if (view != nullptr || std::ranges::none_of(on_disk, was_overtaken)) throw;
    }
  }
}

uint32_t PageStore::verify(uint32_t first, uint32_t count, Reading reading, Lane lane) {
  std::vector<uint32_t> numbers(count);
  std::iota(numbers.begin(), numbers.end(), first);
  read({numbers, reading, lane});
  return first + count <= committed_pages_ ? first + count : 0;
}

PageSet PageStore::take_unlogged() {
  const MutexLock lock(mutex_);
  return std::exchange(unlogged_, {});
}

PageSet PageStore::logged() const {
  const MutexLock lock(mutex_);
  return logged_;
}

size_t PageStore::logged_count() const {
  const MutexLock lock(mutex_);
  return logged_.size();
}

void PageStore::note_checkpoint() {
  PageSet freed;  // after the lock is released, because transactions need that
  const MutexLock lock(mutex_);
  freed.swap(logged_);
}

}  // namespace terrace
