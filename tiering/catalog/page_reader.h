// Reads catalog pages from the replicas' database files, and repairs bad copies. Thread-safe.
//
// A page whose generation is known is read from one replica. Any other, and any that the one replica cannot
// give, is read from all, and the newest sound copy counts.
#pragma once

#include <algorithm>
#include <atomic>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "tiering/base/mutex.h"
#include "tiering/catalog/generations.h"
#include "tiering/catalog/page.h"
#include "tiering/disk/member.h"

namespace terrace {

enum class Reading {
  kOnDemand,   // from the replica that is least busy
  kInOrder,    // from the pages' home replica, so that the kernel caches each page once
  kComparing,  // the same, and from the other replicas' disks as well
  kScrubbing,  // from every replica's disk, past the kernel's cache
};

struct PageRequest {
  std::span<const uint32_t> numbers;  // ascending. All that lies between them is read too
  Reading reading = Reading::kOnDemand;
  Lane lane = Lane::kPageRead;
  uint64_t as_of = UINT64_MAX;  // versions from later commits are passed over
};

class PageReader {
 public:
  // Runs of so many pages have their home on each replica in turn.
  static constexpr uint32_t kPagesInHomeRun = 2048;

  PageReader(uint64_t pool, std::string file, std::shared_ptr<Generations> generations)
      : pool_(pool), file_(std::move(file)), generations_(std::move(generations)) {}

  void use(std::vector<MemberPtr> replicas);
  // From now on, bad copies of a page are overwritten with the good one.
  void allow_repairs() { repairs_ = true; }
  uint64_t bad_copies() const { return bad_copies_; }

  // Null unless the kernel's cache has it. It waits for no disk.
  PagePtr read_cached(uint32_t page_number);
  // Each page is at least as new as it was at the call. Throws EIO if one is lost.
  PageSet read(const PageRequest& request);

 private:
  struct Answer {
    MemberPtr member;
    uint64_t offset;  // of the buffer in the file
    std::shared_ptr<AlignedBuffer> buffer;
    OperationPtr operation;
    bool heard = false;
    std::vector<std::optional<uint64_t>> generations;  // of the pages that were asked for
  };
  // A request that is being served. The vectors are in the order of its numbers.
  struct Search {
    PageRequest request;
    std::vector<uint64_t> expected;
    std::vector<PagePtr> found;
    bool knows_generations() const { return std::ranges::count(expected, Generations::kUnknown) == 0; }
  };
  std::vector<MemberPtr> replicas_from_home(uint32_t page_number) const;
  Answer ask(const MemberPtr& member, const PageRequest& request, Caching caching, uint64_t margin = 0) const;
  void hear(Answer& answer, Search& search) const;
  bool gather(std::vector<Answer>& answers, Search& search) const;
  bool read_from_one(Search& search) const;
  void read_from_all(Search& search);
  void repair(const Answer& answer, const Search& search);

  const uint64_t pool_;
  const std::string file_;
  const std::shared_ptr<Generations> generations_;
  std::atomic<bool> repairs_ = false;
  std::atomic<uint64_t> bad_copies_ = 0;
  mutable Mutex mutex_;
  std::vector<MemberPtr> replicas_ GUARDED_BY(mutex_);
};

}  // namespace terrace
