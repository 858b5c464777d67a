#include "tiering/jobs/policy_spreader.h"

#include <sys/stat.h>

#include <utility>

#include "tiering/catalog/slices.h"

namespace terrace {

bool PolicySpreader::advance(Transaction& txn, Pass& pass) {
  constexpr uint64_t kRowsPerStep = 2048;
  constexpr size_t kChildrenAtOnce = 4;
  const std::optional<QueuedInode> next = txn.policies().next_queued(pass.done_through);
  pass.ended = !next;
  if (!next) return false;
  const Inode* inode = txn.inodes().find(next->inode);
  if (inode != nullptr && S_ISDIR(inode->mode)) {
    // One that has been queued again starts again.
    if (std::exchange(pass.directory, *next) != *next) pass.cookie = 0;
    const std::vector<Entry> children = txn.entries().list(next->inode, pass.cookie, kChildrenAtOnce);
    for (const Entry& child : children) {
      txn.policies().refresh(child.inode);
      txn.quotas().refresh(child.inode, child.parent);
    }
    pass.rows += children.size();
    if (!children.empty()) {
      pass.cookie = children.back().cookie;
      return pass.rows < kRowsPerStep;
    }
    txn.policies().dequeue(*next);
    pass.directory = {};
  }
  pass.done_through = next->inode;
  return ++pass.rows < kRowsPerStep;
}

bool PolicySpreader::step() {
  const auto queued_so_far = [&] {
    return catalog_.transact([](Transaction& txn) { return txn.policies().directories_enqueued(); });
  };
  if (pass_.ended) {
    const uint64_t queued = queued_so_far();
    if (std::exchange(directories_seen_, queued) == queued) return false;
    pass_ = {};
  }
  pass_.rows = 0;
  pass_ = repeat(catalog_, pass_, advance);
  return pass_.rows != 0 || directories_seen_ != queued_so_far();
}

}  // namespace terrace
