#include "tiering/jobs/history_spreader.h"

#include <sys/stat.h>

#include "tiering/catalog/slices.h"

namespace terrace {
namespace {

// For a shadow or an orphan, which have no directory to inherit from.
void set_redundancy(Transaction& txn, InodeId file, uint32_t redundancy) {
  if (file == InodeId{} || txn.inodes().get(file).policy.redundancy == redundancy) return;
  txn.demand().change_redundancy(txn.inodes().get(file), redundancy);
  txn.inodes().adjust(file).policy.redundancy = redundancy;
  txn.policies().enqueue(file);
}

bool is_orphan_file(Transaction& txn, InodeId inode) {
  const Inode* live = txn.inodes().find(inode);
  return live != nullptr && live->links == 0 && S_ISREG(live->mode);
}

// Any directory that had a file may raise it. Only its last may lower it, and only if it had no other link.
bool is_deleted_and_follows(Transaction& txn, const Entry& entry, uint32_t redundancy) {
  if (!S_ISDIR(entry.type) && !S_ISREG(entry.type)) return false;
  const Inode* live = txn.inodes().find(entry.inode);
  if (live != nullptr && (live->links != 0 || live->has_own_policy)) return false;
  OldInodeTable& old_inodes = txn.tables().old_inodes();
  const std::optional<OldInode> last = old_inodes.last(entry.inode);
  if (!last || last->inode.has_own_policy) return false;
  if (last->inode.parent == entry.parent && (S_ISDIR(entry.type) || last->inode.links <= 1)) return true;
  const InodeId holder = is_orphan_file(txn, entry.inode) ? entry.inode : old_inodes.last_shadow(entry.inode);
  return holder != InodeId{} && txn.inodes().get(holder).policy.redundancy < redundancy;
}

}  // namespace

bool HistorySpreader::advance(Transaction& txn, Progress& progress) {
  constexpr uint64_t kRowsPerStep = 2048;
  const std::optional<std::pair<InodeId, uint32_t>> queued =
      txn.policies().next_history(progress.queued.first);
  if (!queued) return false;
  if (*queued != progress.queued) progress = {.queued = *queued, .rows = progress.rows};
  const auto [inode, redundancy] = *queued;
  // It has yet to pass its bytes to a shadow, which will get its policy.
  if (is_orphan_file(txn, inode)) set_redundancy(txn, inode, redundancy);
  if (const std::optional<OldInode> old = txn.tables().old_inodes().first_from(inode, progress.next_death)) {
    set_redundancy(txn, old->shadow, redundancy);
    progress.next_death = SnapshotId{number(old->died) + 1};
  } else if (const std::vector<OldEntry> next = txn.tables().old_entries().list(inode, progress.cookie, 1);
             !next.empty()) {
    // A name that was replaced has had several inodes.
    const std::optional<OldEntry> child =
        txn.tables().old_entries().first_from(inode, next.front().entry.cookie, progress.next_child_death);
    if (child && is_deleted_and_follows(txn, child->entry, redundancy))
      txn.policies().enqueue_history(child->entry.inode, redundancy);
    progress.next_child_death = child ? SnapshotId{number(child->died) + 1} : SnapshotId{};
    if (!child) progress.cookie = next.front().entry.cookie;
  } else {
    txn.policies().dequeue_history(inode);
    progress.queued = {};
  }
  return ++progress.rows < kRowsPerStep;
}

bool HistorySpreader::step() {
  progress_.rows = 0;
  progress_ = repeat(catalog_, progress_, advance);
  return progress_.rows != 0;
}

}  // namespace terrace
