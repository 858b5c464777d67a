#include "tiering/moves/switchover.h"

#include <algorithm>

#include "tiering/catalog/slices.h"
#include "tiering/store/homes.h"

namespace terrace {
namespace {

struct SwitchProgress {
  size_t next = 0;
  uint32_t resume_at = 0;  // in the object, if the next piece has been begun
  Switchover::Result result;
};

// What one transaction switches of a piece.
struct Switch {
  std::vector<Extent> replaced;  // the parts of the catalog's extents that are still what was read
  // Their new extents, with what an earlier step has switched. Those that touch are joined, unless a snapshot
  // sees
  // only one of them.
  std::vector<Extent> parts;
  uint64_t bytes = 0;  // of the replaced ones
};

bool lies_at(const Extent& extent, StripeId stripe, uint64_t position, uint32_t offset) {
  return extent.stripe == stripe && extent.position - extent.offset == position - offset;
}

Switch find_current(const SnapshotTable& snapshots, const ExtentRun& run, const Extent& fresh,
                    std::span<const MoveSource> sources) {
  Switch found;
  const auto add = [&](const Extent& part) {
    Extent moved = fresh.clipped(part.offset, part.end());
    if (fresh.layer == Layer::kPrimary) moved.born = snapshots.newest_up_to(part.born);
    if (!found.parts.empty() && found.parts.back().end() == moved.offset &&
        found.parts.back().born == moved.born) {
      found.parts.back().length += moved.length;
    } else {
      found.parts.push_back(moved);
    }
  };
  for (const Extent& whole : run.extents) {
    if (whole.offset >= run.to) break;
    const Extent extent = whole.clipped(run.from, run.to);
    if (lies_at(extent, fresh.stripe, fresh.position, fresh.offset)) {
      add(extent);
      continue;
    }
    auto from = std::partition_point(sources.begin(), sources.end(), [&](const MoveSource& one) {
      return one.object == fresh.object && one.end() <= extent.offset;
    });
    for (; from != sources.end() && from->object == fresh.object && from->source.offset < extent.end();
         ++from) {
      const Source& source = from->source;
      if (!lies_at(extent, source.stripe, source.position, source.offset)) continue;
      const Extent part = extent.clipped(source.offset, from->end());
      add(part);
      found.bytes += part.length;
      found.replaced.push_back(part);
    }
  }
  return found;
}

void replace_extents(const Switchover& how, Transaction& txn, const Object& before, const Extent& fresh,
                     const Switch& current) {
  Object object = before;
  if (how.shares) txn.stripes().edit(fresh.stripe, &Stripe::note_sharing);
  for (const Extent& part : current.parts) {
    uint32_t reach = part.end();
    // A cached copy lies only over coded bytes.
    if (is_hot(how.target.kind)) reach = txn.extents().cut_front(object, Layer::kCache, part.offset, reach);
    if (fresh.layer == Layer::kPrimary)
      reach = txn.extents().cut_front(object, Layer::kPrimary, part.offset, reach);
    ensure(reach == part.end(), "a move of object {} has left old extents in its way", number(object.id));
    txn.extents().add(object, part);
  }
  Touch touch = how.purpose.finish(txn.tables(), how.space(txn), object, how.target, current.replaced);
  // With each part, because the term depends on how much of the object is hot by now.
  if (object.mirrored_bytes != before.mirrored_bytes) touch = Touch::kRenewed;
  if (object.mirrored_bytes != 0 && !object.written_at) touch = Touch::kWritten;
  how.hot_tier(txn).save(before, object, touch);
  // The policy may have changed since the move began, or the home have been away.
  if (fresh.layer == Layer::kPrimary &&
      !Homes(txn.tables(), how.space(txn))
           .suits(txn.inodes().get(object.inode), *txn.stripes().get(fresh.stripe)))
    txn.policies().enqueue(object.inode);
}

void switch_some(const Switchover& how, Transaction& txn, const Placed& placed, SwitchProgress& progress) {
  const Extent fresh =
      placed.extent(how.sources[placed.tag].object,
                    how.target.kind == StripeKind::kCached ? Layer::kCache : Layer::kPrimary);
  std::optional<Object> object = txn.objects().find(fresh.object);
  // It may have passed to a shadow, and those are never cached.
  if (object && fresh.layer == Layer::kCache && txn.inodes().get(object->inode).is_shadow()) object.reset();
  // A disk may have gone, or filled up, since the move was ordered.
  const StripePtr stripe = txn.stripes().get(placed.stripe);
  const bool fit = stripe->geometry.m >= how.least_parity && how.purpose.accepts(how.space(txn), *stripe);
  progress.result.met_unfit_stripe = progress.result.met_unfit_stripe || !fit;

  ExtentRun run{{}, std::max(fresh.offset, progress.resume_at), fresh.end()};
  if (object && fit) {
    if (is_hot(how.target.kind) && object->cached_bytes != 0)
      run.to = txn.extents().front(fresh.object, Layer::kCache, run.from, run.to).to;
    run = txn.extents().front(fresh.object, Layer::kPrimary, run.from, run.to);
  }
  const Switch current = find_current(txn.snapshots(), run, fresh, how.sources.subspan(placed.tag));
  uint32_t used = 0;
  for (const Extent& part : current.parts) used += part.length;
  if (used != run.to - run.from)
    txn.stripes().edit(placed.stripe, [](Stripe& edited) { edited.untidy = edited.untidy || edited.hot(); });
  if (current.bytes != 0) replace_extents(how, txn, *object, fresh, current);
  progress.result.bytes += current.bytes;

  // The next step begins with the extent that this one has ended on, and lengthens it.
  const bool may_lengthen =
      fresh.layer == Layer::kPrimary && current.bytes != 0 && current.parts.back().end() == run.to;
  progress.resume_at = run.to == fresh.end() ? 0 : may_lengthen ? current.parts.back().offset : run.to;
  if (run.to == fresh.end()) ++progress.next;
}

}  // namespace

Switchover::Result Switchover::apply(std::span<const Placed> placed) const {
  constexpr size_t kPiecesBetweenPauses = 256;
  Result result;
  while (!placed.empty()) {
    const std::span<const Placed> some = placed.first(std::min(placed.size(), kPiecesBetweenPauses));
    placed = placed.subspan(some.size());
    committer.keep_up();
    result =
        repeat(catalog, SwitchProgress{.result = result}, [&](Transaction& txn, SwitchProgress& progress) {
          switch_some(*this, txn, some[progress.next], progress);
          return progress.next < some.size();
        }).result;
  }
  return result;
}

}  // namespace terrace
