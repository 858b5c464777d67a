// The catalog's pages, in three layers: those that wait for the next commit, over those that were committed
// since the last checkpoint, over the replicas' database files. Thread-safe.
#pragma once

#include <atomic>
#include <optional>
#include <vector>

#include "tiering/catalog/page_reader.h"
#include "tiering/catalog/recovery.h"

namespace terrace {

// The catalog as of one commit. It can be read for as long as no checkpoint runs.
struct PageView {
  uint64_t commit = 0;
  uint32_t pages = 0;
  PageSet logged;
};

class PageStore {
 public:
  PageStore(const Members& members, const RecoveredCatalog& recovered);
  PageReader& reader() { return reader_; }

  // These four are for SQLite, under the catalog's lock.

  // Null if only a disk has the page. `fetched` holds what fetch() has given, which may be out of date.
  PagePtr find(uint32_t page_number, const PageSet& fetched);
  void write(uint32_t page_number, Bytes bytes);
  uint32_t size_in_pages() const;
  // Makes all that was written the next commit, in memory. Needs the commit lock too.
  void seal();

  // Reads a committed page that find() lacked. Null if the catalog has shrunk below it since.
  PagePtr fetch(uint32_t page_number);
  // For how long callers of fetch() have waited, all together.
  Duration time_spent_fetching() const { return Duration(fetching_nanoseconds_); }
  uint64_t uncommitted_pages() const { return uncommitted_pages_; }

  uint64_t commit() const { return commit_; }
  uint32_t committed_pages() const { return committed_pages_; }
  uint64_t committed_bytes() const { return uint64_t{committed_pages_} * kPageBytes; }
  // The pages as of the view, or else each as of some commit since the call began. Those past the end are
  // left out.
  PageSet read(PageRequest request, const PageView* view = nullptr);
  // Reads up to `count` pages, only to verify and cache them. Returns the page to go on from, or 0 at the
  // end.
  uint32_t verify(uint32_t first, uint32_t count, Reading reading, Lane lane);
  // Those of the first `pages` that were written after a commit. Empty if that cannot be told yet.
  std::optional<std::vector<uint32_t>> written_after(uint64_t commit, uint32_t pages) const {
    return generations_->written_after(commit, pages);
  }

  // The rest need the commit lock.

  // The pages committed since the last call.
  PageSet take_unlogged();
  // The pages that the database files may lack.
  PageSet logged() const;
  size_t logged_count() const;
  PageView view() const { return {commit_, committed_pages_, logged()}; }
  void note_checkpoint();

 private:
  const uint64_t pool_;
  const Clock& clock_;
  const std::shared_ptr<Generations> generations_;
  PageReader reader_;
  std::atomic<uint64_t> commit_;
  std::atomic<uint32_t> committed_pages_ = 0;
  std::atomic<uint64_t> uncommitted_pages_ = 0;
  std::atomic<int64_t> fetching_nanoseconds_ = 0;

  mutable Mutex mutex_;
  PageSet uncommitted_ GUARDED_BY(mutex_);
  PagePtr first_ GUARDED_BY(mutex_);  // page 1, as committed: sealing must not depend on a read
  PageSet logged_ GUARDED_BY(mutex_);
  PageSet unlogged_ GUARDED_BY(mutex_);
};

}  // namespace terrace
