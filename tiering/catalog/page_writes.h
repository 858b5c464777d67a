// Writes catalog pages to files, in operations that are short enough for a hard disk.
#pragma once

#include <functional>
#include <vector>

#include "tiering/catalog/page.h"
#include "tiering/disk/member.h"

namespace terrace {

// Writes pages to their places, neighbours together.
void write_pages(File& file, const PageSet& pages);

enum class PageOrder {
  kInPlace,  // to their places in a database file, so that gaps cost seeks
  kInLog,    // one after another
};
// Takes from the front what one operation may write.
PageSet take_one_operation(PageSet& pages, PageOrder order, const Tuning& tuning);

// Work on one member that is too long for one operation. Each step runs only if all before it succeeded.
class Steps {
 public:
  explicit Steps(MemberPtr member) : member_(std::move(member)) {}
  // Queues it in the catalog's lane.
  void add(uint64_t bytes, Member::Work step);
  // Throws the first error, or ETIMEDOUT.
  void await(Patience patience = Patience::kFull) const;
  bool done() const;
  const MemberPtr& member() const { return member_; }

 private:
  MemberPtr member_;
  std::shared_ptr<size_t> succeeded_ = std::make_shared<size_t>();  // touched only by the lane's worker
  std::vector<OperationPtr> operations_;
};

}  // namespace terrace
