#include "tiering/store/shadows.h"

#include <sys/stat.h>

#include <algorithm>

namespace terrace {
namespace {

InodeId find_or_make_shadow(Transaction& txn, InodeId id, SnapshotId died) {
  OldInodeTable& old_inodes = txn.tables().old_inodes();
  const std::optional<InodeId> known = old_inodes.shadow_of(id, died);
  if (known && *known != InodeId{}) return *known;
  const bool has_version = known.has_value();
  const Inode file = txn.inodes().get(id);
  const InodeId shadow = txn.inodes()
                             .add({.mode = S_IFREG,
                                   .links = 1,
                                   .parent = file.parent,
                                   .policy = {file.policy.redundancy, Pin::kCold, true, file.policy.layout,
                                              file.policy.compression},
                                   .born = died,
                                   .origin = id,
                                   .home = file.home})
                             .id;
  has_version ? old_inodes.set_shadow(id, died, shadow) : old_inodes.add({file, died, shadow});
  return shadow;
}

void note_held(Transaction& txn, const Object& holder, const Extent& extent) {
  Inode& shadow = txn.inodes().adjust(holder.inode);
  shadow.size = std::max(shadow.size, holder.start() + extent.end());
  if (txn.stripes().get(extent.stripe)->redundancy != shadow.policy.redundancy)
    txn.policies().enqueue(holder.inode);
}

void hold_for_snapshots(Transaction& txn, HotTier& hot_tier, const Object& object, const ExtentRun& freed) {
  const Horizon horizon = txn.inodes().horizon(object.inode);
  const auto is_held = [&](const Extent& extent) {
    return horizon.keeps(extent.born) && extent.stripe != StripeId{} && extent.end() > freed.from &&
           extent.offset < freed.to;
  };
  if (std::ranges::none_of(freed.extents, is_held)) return;
  const InodeId shadow = find_or_make_shadow(txn, object.inode, horizon.died);
  const Object before = txn.objects().find_or_start(shadow, object.part);
  Object holder = before;

  for (const Extent& extent : freed.extents) {
    if (!is_held(extent)) continue;
    Extent part = extent.clipped(freed.from, freed.to);
    part.object = holder.id;
    txn.extents().add(holder, part);
    note_held(txn, holder, part);
  }
  holder.generation = txn.ledger().next(Account::kLastGeneration);
  hot_tier.save(before, holder,
                holder.mirrored_bytes != before.mirrored_bytes ? Touch::kWritten : Touch::kNone);
}

// It comes first, so that snapshots keep the inode with its old sums.
void note_new_contents(Transaction& txn, InodeId inode) {
  txn.inodes().edit(inode).written = txn.snapshots().last_taken();
}

}  // namespace

uint32_t displace_front(Transaction& txn, HotTier& hot_tier, Object& object, uint32_t from, uint32_t to) {
  note_new_contents(txn, object.inode);
  const ExtentRun freed = txn.extents().clear_front(object, from, to);
  hold_for_snapshots(txn, hot_tier, object, freed);
  return freed.to;
}

uint32_t displace_back(Transaction& txn, HotTier& hot_tier, Object& object, uint32_t from, uint32_t to) {
  note_new_contents(txn, object.inode);
  const ExtentRun freed = txn.extents().clear_back(object, from, to);
  hold_for_snapshots(txn, hot_tier, object, freed);
  return freed.from;
}

bool hand_over_object(Transaction& txn, HotTier& hot_tier, const Object& object) {
  const Horizon horizon = txn.inodes().horizon(object.inode);
  if (horizon.viewer == SnapshotId{} || object.cached_bytes + object.reserved_bytes != 0) return false;
  const ExtentRun all = txn.extents().back(object.id, Layer::kPrimary, 0, kObjectBytes);
  const auto is_held = [&](const Extent& extent) { return horizon.keeps(extent.born); };
  if (all.from != 0 || !std::ranges::all_of(all.extents, is_held)) return false;
  note_new_contents(txn, object.inode);
  Object holder = object;
  holder.inode = find_or_make_shadow(txn, object.inode, horizon.died);
  if (txn.inodes().get(holder.inode).size > object.start()) return false;  // it may have this part already
  txn.extents().change_owner(all.extents, object.inode, holder.inode);
  for (const Extent& extent : all.extents) note_held(txn, holder, extent);
  holder.generation = txn.ledger().next(Account::kLastGeneration);
  hot_tier.save(object, holder, holder.mirrored_bytes != 0 ? Touch::kWritten : Touch::kNone);
  return true;
}

}  // namespace terrace
