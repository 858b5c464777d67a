#include "tiering/store/snapshot_eraser.h"

namespace terrace {

bool SnapshotEraser::thin_shadow(Transaction& txn, InodeId shadow, Pass& pass) {
  const std::vector<Object> objects = txn.objects().of_file(shadow, pass.offset / kObjectBytes, 1);
  if (objects.empty()) return false;
  const Object& before = objects.front();
  Object object = before;
  const ExtentRun run =
      txn.extents().front(object.id, Layer::kPrimary, object.within(pass.offset), kObjectBytes);
  for (const Extent& extent : run.extents) {
    if (extent.born >= pass.gap.kept_before) txn.extents().remove(object, extent);
  }
  if (object.data_bytes() != before.data_bytes()) {
    if (object.data_bytes() != 0) object.generation = txn.ledger().next(Account::kLastGeneration);
    use_.hot_tier(txn).save(before, object, Touch::kNone);
  }
  pass.offset = object.start() + run.to;
  return true;
}

bool SnapshotEraser::erase_inode(Transaction& txn, Pass& pass) {
  OldInodeTable& old_inodes = txn.tables().old_inodes();
  const std::optional<OldInode> old = old_inodes.next_after(pass.inode.first, pass.inode.second);
  if (!old || old->died >= pass.gap.to) return false;
  const bool has_shadow = old->shadow != InodeId{};
  if (has_shadow && thin_shadow(txn, old->shadow, pass)) return true;
  pass.inode = {old->died, old->inode.id};
  pass.offset = 0;
  if (has_shadow && txn.inodes().get(old->shadow).stored_bytes != 0) return true;
  if (has_shadow) {
    txn.inodes().adjust(old->shadow).links = 0;
    txn.inodes().remove(old->shadow);
  }
  if (old->inode.born >= pass.gap.kept_before) {
    old_inodes.remove(*old);
  } else if (has_shadow) {
    old_inodes.set_shadow(old->inode.id, old->died, {});
  }
  return true;
}

bool SnapshotEraser::erase_entry(Tables& tables, Pass& pass) {
  const std::optional<OldEntry> old = tables.old_entries().next_after(pass.entry);
  if (!old || old->died >= pass.gap.to) return false;
  if (old->entry.born >= pass.gap.kept_before) tables.old_entries().remove(*old);
  pass.entry = *old;
  return true;
}

bool SnapshotEraser::erase_xattr(Tables& tables, Pass& pass) {
  const std::optional<OldXattr> old = tables.old_xattrs().next_after(pass.xattr);
  if (!old || old->died >= pass.gap.to) return false;
  if (old->born >= pass.gap.kept_before) tables.old_xattrs().remove(*old);
  pass.xattr = *old;
  return true;
}

bool SnapshotEraser::merge_sum(Tables& tables, Pass& pass) {
  const std::vector<HeldSum> sums = tables.held_sums().list(pass.next_sum, 1);
  if (sums.empty()) return false;
  tables.held_sums().tidy(sums.front());
  pass.next_sum = life_after(sums.front().life);
  return true;
}

// False if no snapshot waits to be freed.
bool SnapshotEraser::advance(Transaction& txn, Pass& pass) {
  SnapshotTable& snapshots = txn.snapshots();
  if (snapshots.deleted().empty()) return false;
  const SnapshotId from = *snapshots.deleted().begin();
  const SnapshotId next = snapshots.oldest_after(from);
  const Gap gap{snapshots.newest_up_to(from), from,
                next != SnapshotId{} ? next : SnapshotId{number(snapshots.last_taken()) + 1}};
  if (gap != pass.gap)
    pass = {.gap = gap, .inode = {from, InodeId{}}, .entry = {.died = from}, .xattr = {.died = from}};
  switch (pass.stage) {
    case Stage::kInodes:
      if (!erase_inode(txn, pass)) pass.stage = Stage::kEntries;
      break;
    case Stage::kEntries:
      if (!erase_entry(txn.tables(), pass)) pass.stage = Stage::kXattrs;
      break;
    case Stage::kXattrs:
      if (!erase_xattr(txn.tables(), pass)) pass.stage = Stage::kSums;
      break;
    case Stage::kSums:
      if (!merge_sum(txn.tables(), pass)) pass.stage = Stage::kSnapshots;
      break;
    case Stage::kSnapshots:
      // The oldest goes last, so that the gap stays the same.
      snapshots.forget(*std::prev(snapshots.deleted().lower_bound(gap.to)));
  }
  return true;
}

bool SnapshotEraser::step() {
  // A writer that needs the room may be waiting for this step.
  constexpr int kTransactionsPerStep = 64;
  if (use_.catalog.transact([](Transaction& txn) { return txn.snapshots().deleted().empty(); }) ||
      !use_.catalog.writable())
    return false;
  use_.committer.keep_up();
  bool more = true;
  for (int i = 0; more && i < kTransactionsPerStep; ++i) {
    pass_ = use_.catalog.transact([&](Transaction& txn) {
      Pass pass = pass_;
      do {
        more = advance(txn, pass);
      } while (more && !txn.is_spent());
      return pass;
    });
  }
  return true;
}

}  // namespace terrace
