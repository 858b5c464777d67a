#include "tiering/moves/clones.h"

#include <algorithm>
#include <map>
#include <utility>

#include "tiering/catalog/slices.h"
#include "tiering/store/homes.h"

namespace terrace {
namespace {

// Says that a run of an old stripe now lies in a new one too.
struct Forward {
  Span old;
  StripeId stripe{};
  uint64_t position = 0;
  InodeId carrier{};
};

// Those of one old stripe.
class Forwards {
 public:
  // Files with different homes carry the same bytes. The first to do so counts.
  void add(const Forward& forward) {
    RangeSet fresh;
    fresh.add(forward.old);
    for (const Forward& known : within(forward.old)) fresh.remove(known.old);
    for (const Span span : fresh.spans())
      by_end_.try_emplace(
          span.to,
          Forward{span, forward.stripe, forward.position + (span.from - forward.old.from), forward.carrier});
  }
  // In order, and cut to the span.
  std::vector<Forward> within(Span span) const {
    std::vector<Forward> found;
    for (auto at = by_end_.upper_bound(span.from);
         at != by_end_.end() && at->second.old.from < span.to && span.from < span.to; ++at) {
      Forward& part = found.emplace_back(at->second);
      part.position += minus(span.from, part.old.from);
      part.old = {std::max(part.old.from, span.from), std::min(part.old.to, span.to)};
      span.from = part.old.to;
    }
    return found;
  }

 private:
  std::map<uint64_t, Forward> by_end_;
};

// Whole files that have different homes cannot share.
DiskId home_of(Transaction& txn, Space& space, InodeId file) {
  const Inode* inode = txn.inodes().find(file);
  return inode != nullptr && inode->policy.layout == FileLayout::kWhole
             ? Homes(txn.tables(), space).home_of(*inode)
             : DiskId{};
}

std::map<StripeId, Forwards> forwards_of(const Switchover& how, std::span<const Placed> placed) {
  std::set<StripeId> old_stripes;
  for (const MoveSource& from : how.sources) old_stripes.insert(from.source.stripe);
  std::map<StripeId, Forwards> forwards;
  for_each(how.catalog, old_stripes, [&](Transaction& txn, StripeId id) {
    const StripePtr stripe = txn.stripes().find(id);
    if (stripe && stripe->live_bytes != 0) forwards.try_emplace(id);
  });
  for (const Placed& one : placed) {
    const Extent fresh = one.extent(how.sources[one.tag].object, Layer::kPrimary);
    for (const MoveSource& from : how.sources.subspan(one.tag)) {
      if (from.object != fresh.object || from.source.offset >= fresh.end()) break;
      if (!from.is_shared || from.end() <= fresh.offset || !forwards.contains(from.source.stripe)) continue;
      const Extent part = fresh.clipped(from.source.offset, from.end());
      const uint64_t old = from.source.position + (part.offset - from.source.offset);
      forwards[from.source.stripe].add({{old, old + part.length}, part.stripe, part.position, from.inode});
    }
  }
  return forwards;
}

std::vector<MoveRange> ranges_that_may_ride(Catalog& catalog, const std::map<StripeId, Forwards>& forwards) {
  std::vector<MoveRange> ranges;
  for (const auto& [stripe, some] : forwards) {
    for (const Extent& extent :
         some.within({0, UINT64_MAX}).empty() ? std::vector<Extent>() : extents_in(catalog, stripe)) {
      if (!some.within({extent.position, extent.position + extent.length}).empty())
        ranges.push_back({extent.object, extent.offset, extent.end()});
    }
  }
  return without_overlaps(std::move(ranges));
}

// A file with no home gets the carrier's.
bool may_ride(const Switchover& how, InodeId rider, const Forward& forward, bool must) {
  return how.target.kind != StripeKind::kColumn || how.catalog.transact([&](Transaction& txn) {
    if (txn.inodes().find(rider) == nullptr) return false;
    Space& space = how.space(txn);
    const StripePtr column = txn.stripes().get(forward.stripe);
    Homes(txn.tables(), space).settle(rider, *column);
    const DiskId home = home_of(txn, space, rider);
    return must || home == column->shards.front().disk || home == home_of(txn, space, forward.carrier);
  });
}

}  // namespace

std::set<ObjectId> drop_repeats(Catalog& catalog, Guarded<Space> space, std::vector<MoveSource>& sources) {
  std::map<InodeId, DiskId> homes;
  std::map<std::pair<StripeId, DiskId>, RangeSet> carried;
  std::set<ObjectId> relying;
  for (MoveSource& from : std::exchange(sources, {})) {
    if (!from.is_shared) {
      sources.push_back(std::move(from));
      continue;
    }
    const auto [home, is_new] = homes.try_emplace(from.inode);
    if (is_new)
      home->second = catalog.transact([&](Transaction& txn) { return home_of(txn, space(txn), from.inode); });
    RangeSet& known = carried[{from.source.stripe, home->second}];
    const Span all{from.source.position, from.source.position + from.source.length()};
    RangeSet own;
    own.add(all);
    for (const Span repeat : known.spans(all)) own.remove(repeat);
    known.add(all);
    if (own.size() != all.length()) relying.insert(from.object);
    for (const Span span : own.spans()) {
      from.source.split_off(static_cast<uint32_t>(span.from - from.source.position));
      sources.emplace_back(from).source = from.source.split_off(static_cast<uint32_t>(span.length()));
    }
  }
  return relying;
}

Switchover::Result switch_riders(const Switchover& how, std::span<const Placed> placed,
                                 const std::set<ObjectId>& relying) {
  const std::map<StripeId, Forwards> forwards = forwards_of(how, placed);
  const std::vector<MoveSource> riders =
      find_move_sources(how.catalog, how.space, ranges_that_may_ride(how.catalog, forwards), how.purpose);
  std::vector<Placed> rides;
  bool leaves_one_behind = false;
  for (size_t index = 0; index < riders.size(); ++index) {
    const MoveSource& rider = riders[index];
    const Source& source = rider.source;
    const bool must = relying.contains(rider.object);
    leaves_one_behind = leaves_one_behind || (must && !rider.target);
    if (!rider.target || (rider.target != how.target && !must) || !forwards.contains(source.stripe)) continue;
    for (const Forward& forward :
         forwards.at(source.stripe).within({source.position, source.position + source.length()})) {
      if (!may_ride(how, rider.inode, forward, must)) continue;
      const Record record{.offset = source.offset + (forward.old.from - source.position),
                          .length = static_cast<uint32_t>(forward.old.length())};
      Placed* last = rides.empty() ? nullptr : &rides.back();
      const bool goes_on = last != nullptr && riders[last->tag].object == rider.object &&
                           last->stripe == forward.stripe &&
                           last->record.offset + last->record.length == record.offset &&
                           last->position + last->record.length == forward.position;
      goes_on ? void(last->record.length += record.length)
              : rides.push_back({index, record, forward.stripe, forward.position});
    }
  }
  Switchover riding = how;
  riding.sources = riders;
  riding.shares = true;
  Switchover::Result result = riding.apply(rides);
  // A disk has gone since the batch was planned. The caller must not take the move for done.
  result.met_unfit_stripe = result.met_unfit_stripe || leaves_one_behind;
  return result;
}

}  // namespace terrace
