#include "tiering/catalog/extents.h"

#include <algorithm>
#include <bit>

#include "codec/shard.h"

namespace terrace {
namespace {

Extent read_extent(Rows& row) {
  return {row.get<ObjectId>(), row.get<Layer>(),    row.get<uint32_t>(), row.get<uint32_t>(),
          row.get<StripeId>(), row.get<uint64_t>(), row.get<uint32_t>()};
}

}  // namespace

const char* const ExtentTable::kSchema = R"(
  CREATE TABLE extents (
    object INTEGER, layer INTEGER, start INTEGER, length INTEGER, stripe INTEGER, position INTEGER, copies INTEGER,
    PRIMARY KEY (object, layer, start)) WITHOUT ROWID;
  CREATE INDEX extents_by_stripe ON extents (stripe, position);
)";

Extent Extent::clipped(uint32_t from, uint32_t to) const {
  Extent part = *this;
  part.offset = std::max(offset, from);
  part.length = std::min(end(), to) - part.offset;
  if (stripe != StripeId{}) part.position += part.offset - offset;
  return part;
}

void Extent::count(int64_t sign, Object& owner, Stripe* in) const {
  const auto bytes = static_cast<uint64_t>(sign * length);
  if (in == nullptr) {
    owner.reserved_bytes += bytes;
    return;
  }
  const auto times = static_cast<uint64_t>(in->hot() ? std::popcount(copies) : 1);
  in->live_bytes += (bytes + static_cast<uint64_t>(sign * kRecordBytes)) * times;
  if (layer == Layer::kCache) {
    owner.cached_bytes += bytes;
    owner.cached_raw_bytes += bytes * times;
    return;
  }
  in->primary_bytes += bytes;
  (in->hot() ? owner.mirrored_bytes : owner.coded_bytes) += bytes;
  if (in->hot()) owner.mirrored_raw_bytes += bytes * times;
}

std::vector<Extent> ExtentTable::find(ObjectId object, Layer layer, uint32_t from, uint32_t to) {
  // Backwards, so that one descent also finds the extent that begins before the range.
  std::vector<Extent> extents;
  for (Rows rows = database_.query(
           "SELECT * FROM extents WHERE object = ? AND layer = ? AND start < ? ORDER BY start DESC", object,
           layer, to);
       rows.next();) {
    const Extent extent = read_extent(rows);
    if (extent.end() > from) extents.push_back(extent);
    if (extent.offset <= from) break;
  }
  std::ranges::reverse(extents);
  return extents;
}

std::vector<Extent> ExtentTable::in_stripe(StripeId stripe) {
  return database_.all(read_extent, "SELECT * FROM extents WHERE stripe = ? ORDER BY position", stripe);
}

uint64_t ExtentTable::live_end(StripeId stripe, uint32_t shard) {
  return database_
      .value<uint64_t>(
          "SELECT position + length FROM extents WHERE stripe = ? AND copies >> ? & 1 "
          "ORDER BY position DESC LIMIT 1",
          stripe, shard)
      .value_or(0);
}

void ExtentTable::count(int64_t sign, Object& object, const Extent& extent) {
  if (extent.layer == Layer::kPrimary)
    inodes_.edit(object.inode).stored_bytes += static_cast<uint64_t>(sign * extent.length);
  if (extent.stripe == StripeId{}) return extent.count(sign, object, nullptr);
  stripes_.edit(extent.stripe, [&](Stripe& stripe) {
    extent.count(sign, object, &stripe);
    stripe.untidy = stripe.untidy || (sign < 0 && stripe.hot());
  });
}

void ExtentTable::add(Object& object, const Extent& extent) {
  database_.run("INSERT INTO extents VALUES (?, ?, ?, ?, ?, ?, ?)", object.id, extent.layer, extent.offset,
                extent.length, extent.stripe, extent.position, extent.copies);
  count(1, object, extent);
}

void ExtentTable::remove(Object& object, const Extent& extent) {
  database_.run("DELETE FROM extents WHERE object = ? AND layer = ? AND start = ?", object.id, extent.layer,
                extent.offset);
  count(-1, object, extent);
}

void ExtentTable::cut(Object& object, Layer layer, uint32_t from, uint32_t to) {
  if ((layer == Layer::kCache ? object.cached_bytes : object.data_bytes() + object.reserved_bytes) == 0)
    return;
  for (const Extent& extent : find(object.id, layer, from, to)) {
    remove(object, extent);
    if (extent.offset < from) add(object, extent.clipped(0, from));
    if (extent.end() > to) add(object, extent.clipped(to, kObjectBytes));
  }
}

}  // namespace terrace
