#include "tiering/catalog/extents.h"

#include <algorithm>
#include <bit>

#include "codec/shard.h"
#include "tiering/base/invariant.h"

namespace terrace {
namespace {

bool has_none(const Object& object, Layer layer) {
  return (layer == Layer::kCache ? object.cached_bytes : object.data_bytes() + object.reserved_bytes) == 0;
}

#define EXTENT_COLUMNS "object, layer, start, length, stripe, position, copies, born"

Extent read_extent(Rows& row) {
  return {row.get<ObjectId>(), row.get<Layer>(),    row.get<uint32_t>(), row.get<uint32_t>(),
          row.get<StripeId>(), row.get<uint64_t>(), row.get<uint32_t>(), row.get<SnapshotId>()};
}

}  // namespace

const char* const ExtentTable::kSchema = R"(
  CREATE TABLE extents (
    object INTEGER, layer INTEGER, start INTEGER, length INTEGER, stripe INTEGER, position INTEGER, copies INTEGER,
    born INTEGER DEFAULT 0, PRIMARY KEY (object, layer, start)) WITHOUT ROWID;
  CREATE INDEX extents_by_stripe ON extents (stripe, position);
)";

Extent Extent::clipped(uint32_t from, uint32_t to) const {
  Extent part = *this;
  part.offset = std::max(offset, from);
  part.length = std::min(end(), to) - part.offset;
  if (stripe != StripeId{}) part.position += part.offset - offset;
  return part;
}

void Extent::count(int64_t sign, Object& owner, Stripe* in, const FrameMap* frames) const {
  const auto bytes = static_cast<uint64_t>(sign * length);
  if (in == nullptr) {
    owner.reserved_bytes += bytes;
    return;
  }
  const auto times = static_cast<uint64_t>(in->hot() ? std::popcount(copies) : 1);
  uint64_t cost = frames != nullptr ? frames->cost(position, length) : length;
  if (sign < 0 && in->shared_bytes) {
    // Another extent may still have these bytes. Only a count of all can tell.
    const uint64_t kept = std::min(cost, *in->shared_bytes);
    *in->shared_bytes -= kept;
    cost -= kept;
    in->untidy = true;
  }
  in->live_bytes += static_cast<uint64_t>(sign) * (cost + kRecordBytes) * times;
  if (layer == Layer::kCache) {
    owner.cached_bytes += bytes;
    owner.cached_raw_bytes += bytes * times;
    return;
  }
  in->primary_bytes += bytes;
  (in->hot() ? owner.mirrored_bytes : owner.coded_bytes) += bytes;
  if (in->hot()) owner.mirrored_raw_bytes += bytes * times;
}

std::vector<StripeId> owners_of_extents(const Stripe& holder) {
  std::vector<StripeId> owners = {holder.owner_of(0)};
  for (uint32_t shard = 1; shard < holder.seats.size(); ++shard) owners.push_back(holder.owner_of(shard));
  return owners;
}

Span payload_of(StripeTable& stripes, const Stripe& holder, const Extent& extent) {
  Span span{extent.position, extent.position + extent.length};
  const StripePtr own = stripes.find(extent.stripe);
  if (const FrameMapPtr frames = own ? stripes.frames_of(*own) : nullptr) {
    const FrameMap::Stored last = frames->locate(span.to - 1, 1).value_or(FrameMap::Stored{});
    span = {std::min(frames->locate(span.from, 1).value_or(last).position, last.position),
            last.position + last.length};
  }
  const uint64_t start = holder.is_group() ? holder.start_of(extent.stripe) : 0;
  return {start + span.from, start + span.to};
}

ExtentRun ExtentTable::back(ObjectId object, Layer layer, uint32_t from, uint32_t to) {
  ExtentRun run{{}, from, to};
  for (Rows rows =
           database_.query("SELECT " EXTENT_COLUMNS
                           " FROM extents WHERE object = ? AND layer = ? AND start < ? ORDER BY start DESC",
                           object, layer, to);
       rows.next();) {
    const Extent extent = read_extent(rows);
    if (extent.end() <= from) break;
    if (run.extents.size() == run_length_) {
      run.from = extent.end();
      break;
    }
    run.extents.push_back(extent);
    if (extent.offset <= from) break;
  }
  std::ranges::reverse(run.extents);
  return run;
}

ExtentRun ExtentTable::front(ObjectId object, Layer layer, uint32_t from, uint32_t to) {
  // Most ranges have few extents. Backwards, one descent also finds the one that begins before the range.
  if (ExtentRun whole = back(object, layer, from, to); whole.from == from) return whole;
  ExtentRun run = back(object, layer, from, from + 1);
  run.to = to;
  for (Rows rows = database_.query(
           "SELECT " EXTENT_COLUMNS
           " FROM extents WHERE object = ? AND layer = ? AND start > ? AND start < ? ORDER BY start",
           object, layer, from, to);
       rows.next();) {
    const Extent extent = read_extent(rows);
    if (run.extents.size() == run_length_) {
      run.to = extent.offset;
      break;
    }
    run.extents.push_back(extent);
  }
  return run;
}

std::vector<Extent> ExtentTable::in_stripe(StripeId stripe, const Extent& last, size_t limit) {
  return database_.all(read_extent,
                       "SELECT " EXTENT_COLUMNS
                       " FROM extents INDEXED BY extents_by_stripe WHERE stripe = ? AND (position, object, "
                       "layer, start) > (?, ?, ?, ?) "
                       "ORDER BY position, object, layer, start LIMIT ?",
                       stripe, last.position, last.object, last.layer, last.offset, limit);
}

std::vector<Extent> ExtentTable::last_in_stripe(StripeId stripe, size_t limit) {
  return database_.all(
      read_extent, "SELECT " EXTENT_COLUMNS " FROM extents WHERE stripe = ? ORDER BY position DESC LIMIT ?",
      stripe, limit);
}

std::vector<Extent> ExtentTable::all_of(ObjectId object, Layer layer) {
  return database_.all(read_extent,
                       "SELECT " EXTENT_COLUMNS " FROM extents WHERE object = ? AND layer = ? ORDER BY start",
                       object, layer);
}

void ExtentTable::count_in_file(int64_t sign, InodeId inode, const Extent& extent) {
  Inode& file = inodes_.adjust(inode);
  file.stored_bytes += static_cast<uint64_t>(sign * extent.length);
  if (file.is_shadow()) held_.add({file.born, extent.born}, {sign * extent.length, sign});
}

void ExtentTable::change_owner(const std::vector<Extent>& extents, InodeId from, InodeId to) {
  for (const Extent& extent : extents) {
    count_in_file(-1, from, extent);
    count_in_file(1, to, extent);
  }
}

void ExtentTable::count(int64_t sign, Object& object, const Extent& extent) {
  if (extent.layer == Layer::kPrimary) count_in_file(sign, object.inode, extent);
  if (extent.stripe == StripeId{}) return extent.count(sign, object, nullptr);
  stripes_.edit(extent.stripe, [&](Stripe& stripe) {
    const FrameMapPtr frames = stripes_.frames_of(stripe);
    ensure(extent.position + extent.length <= (frames ? frames->end() : stripe.geometry.payload_bytes()) &&
               stripe.hot() == (extent.copies != 0),
           "an extent of object {} does not fit stripe {}", number(object.id), number(stripe.id));
    extent.count(sign, object, &stripe, frames.get());
    stripe.untidy = stripe.untidy || (sign < 0 && stripe.hot());
  });
}

void ExtentTable::add(Object& object, const Extent& extent) {
  ensure(extent.length != 0 && extent.end() <= kObjectBytes, "an extent does not fit object {}",
         number(object.id));
  database_.run("INSERT INTO extents (" EXTENT_COLUMNS ") VALUES (?, ?, ?, ?, ?, ?, ?, ?)", object.id,
                extent.layer, extent.offset, extent.length, extent.stripe, extent.position, extent.copies,
                extent.born);
  count(1, object, extent);
}

void ExtentTable::remove(Object& object, const Extent& extent) {
  const uint64_t removed = database_.run("DELETE FROM extents WHERE object = ? AND layer = ? AND start = ?",
                                         object.id, extent.layer, extent.offset);
  ensure(removed == 1, "object {} lacks an extent that was to be removed", number(object.id));
  count(-1, object, extent);
}

void ExtentTable::cut(Object& object, const ExtentRun& run) {
  for (const Extent& extent : run.extents) {
    if (extent.end() <= run.from || extent.offset >= run.to) continue;
    remove(object, extent);
    if (extent.offset < run.from) add(object, extent.clipped(0, run.from));
    if (extent.end() > run.to) add(object, extent.clipped(run.to, kObjectBytes));
  }
}

uint32_t ExtentTable::cut_front(Object& object, Layer layer, uint32_t from, uint32_t to) {
  if (has_none(object, layer)) return to;
  const ExtentRun run = front(object.id, layer, from, to);
  cut(object, run);
  return run.to;
}

ExtentRun ExtentTable::clear_front(Object& object, uint32_t from, uint32_t to) {
  if (has_none(object, Layer::kPrimary)) return {{}, from, to};
  ExtentRun run = front(object.id, Layer::kPrimary, from, to);
  run.to = cut_front(object, Layer::kCache, from, run.to);
  cut(object, run);
  return run;
}

ExtentRun ExtentTable::clear_back(Object& object, uint32_t from, uint32_t to) {
  ExtentRun run = back(object.id, Layer::kPrimary, from, to);
  if (!has_none(object, Layer::kCache)) {
    const ExtentRun cached = back(object.id, Layer::kCache, run.from, to);
    cut(object, cached);
    run.from = cached.from;
  }
  cut(object, run);
  return run;
}

}  // namespace terrace
