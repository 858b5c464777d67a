#include "tiering/jobs/history_spreader.h"

#include <sys/stat.h>

#include <algorithm>

#include "tiering/catalog/history_redundancy.h"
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

// A directory is queued only for a change, because two may each have been inside the other.
bool is_deleted_and_may_change(Transaction& txn, const Entry& entry) {
  if (const Inode* live = txn.inodes().find(entry.inode); live != nullptr && live->links != 0) return false;
  if (!S_ISDIR(entry.type)) return S_ISREG(entry.type);
  const std::optional<OldInode> last = txn.tables().old_inodes().last(entry.inode);
  return last && last->inode.policy.redundancy != redundancy_for_history(txn.tables(), entry.inode);
}

}  // namespace

bool HistorySpreader::start_over_if_changed(Transaction& txn, InodeId inode, Progress& progress) {
  const std::optional<uint32_t> redundancy = redundancy_for_history(txn.tables(), inode);
  if (inode == progress.inode && redundancy == progress.redundancy) return false;
  progress = {.inode = inode, .redundancy = redundancy, .rows = progress.rows};
  return true;
}

bool HistorySpreader::pass_to_next_version(Transaction& txn, Progress& progress) const {
  OldInodeTable& old_inodes = txn.tables().old_inodes();
  const std::optional<OldInode> old = old_inodes.first_from(progress.inode, progress.next_death);
  if (!old) return false;
  old_inodes.set_redundancy(*old, *progress.redundancy);
  // A deleted directory may remember more than the pool still has the disks for.
  const uint32_t possible = std::min(*progress.redundancy, members_.roster()->redundancy);
  set_redundancy(txn, old->shadow, possible);
  // It has yet to pass its bytes to a shadow, which will get its policy.
  if (is_orphan_file(txn, progress.inode)) set_redundancy(txn, progress.inode, possible);
  progress.next_death = SnapshotId{number(old->died) + 1};
  return true;
}

bool HistorySpreader::pass_to_next_child(Transaction& txn, Progress& progress) {
  OldEntryTable& old_entries = txn.tables().old_entries();
  const std::vector<OldEntry> next = old_entries.list(progress.inode, progress.cookie, 1);
  if (next.empty()) return false;
  // A name that was replaced has had several inodes.
  const std::optional<OldEntry> child =
      old_entries.first_from(progress.inode, next.front().entry.cookie, progress.next_child_death);
  if (child && is_deleted_and_may_change(txn, child->entry))
    txn.policies().enqueue_history(child->entry.inode);
  progress.next_child_death = child ? SnapshotId{number(child->died) + 1} : SnapshotId{};
  if (!child) progress.cookie = next.front().entry.cookie;
  return true;
}

bool HistorySpreader::advance(Transaction& txn, Progress& progress) const {
  constexpr uint64_t kRowsPerStep = 2048;
  const std::optional<InodeId> inode = txn.policies().next_history(progress.inode);
  if (!inode) return false;
  if (progress.rows == 0 || *inode != progress.inode) start_over_if_changed(txn, *inode, progress);
  const bool goes_on =
      progress.redundancy && (pass_to_next_version(txn, progress) || pass_to_next_child(txn, progress));
  if (!goes_on && !start_over_if_changed(txn, *inode, progress)) {
    txn.policies().dequeue_history(*inode);
    progress.inode = {};
  }
  return ++progress.rows < kRowsPerStep;
}

bool HistorySpreader::step() {
  progress_.rows = 0;
  progress_ = repeat(catalog_, progress_,
                     [this](Transaction& txn, Progress& progress) { return advance(txn, progress); });
  return progress_.rows != 0;
}

}  // namespace terrace
