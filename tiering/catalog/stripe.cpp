#include "tiering/catalog/stripe.h"

#include <algorithm>

#include "codec/reed_solomon.h"
#include "tiering/base/tuning.h"

namespace terrace {

Shape Shape::of(uint64_t key) {
  const auto byte = [&](int index) { return static_cast<uint8_t>(key >> (8 * index)); };
  return {StripeKind{byte(3)}, byte(2), byte(1), byte(0)};
}

uint64_t Shape::coded_room_in(uint64_t raw_bytes) const {
  if (kind == StripeKind::kColumn) return raw_bytes;
  return kind == StripeKind::kCoded ? raw_bytes / (k + m) * k : 0;
}

uint32_t Stripe::shard_of(StripeId column) const {
  const auto seat = std::ranges::find(seats, number(column), &Seat::column);
  return seat == seats.end() ? 0 : static_cast<uint32_t>(seat - seats.begin());
}

uint64_t Stripe::raw_bytes() const {
  uint64_t bytes = 0;
  for (const Shard& shard : shards) bytes += shard.bytes;
  return bytes;
}

uint64_t Stripe::own_bytes() const {
  uint64_t bytes = raw_bytes();
  for (size_t shard = 0; shard < seats.size(); ++shard) bytes -= shards[shard].bytes;
  return bytes;
}

uint64_t Stripe::held_bytes() const {
  return hot() ? raw_bytes() : (is_group() ? kMaxDataShards : geometry.k) * geometry.shard_bytes();
}

uint32_t Stripe::fill_percent() const {
  return static_cast<uint32_t>(
      std::min<uint64_t>(100, 100 * live_bytes / std::max<uint64_t>(held_bytes(), 1)));
}

uint64_t Stripe::reclaimable_bytes() const {
  return !hot() && !is_group() && fill_percent() < kSparseFill ? held_bytes() - live_bytes : 0;
}

void Stripe::tally(const std::function<void(Account, uint64_t, uint64_t)>& add) const {
  const bool has_vacancy = is_group() && geometry.k < kMaxDataShards;
  const Shape parity{StripeKind::kGroup, 1, geometry.m, redundancy};
  uint64_t raw = 0;
  for (uint32_t index = 0; index < shards.size(); ++index) {
    const Shard& shard = shards[index];
    if (shard.disk == DiskId{}) continue;
    if (has_vacancy)
      add(Account::kGroupBytes, group_bytes_key(geometry.m, shard.disk), geometry.shard_bytes());
    if (owner_of(index) != id) continue;
    add(Account::kDiskShards, number(shard.disk), 1);
    add(Account::kDiskBytes, number(shard.disk), shard.bytes);
    if (hot()) add(Account::kDiskHotBytes, number(shard.disk), shard.bytes);
    if (is_whole())
      add(is_home(index) ? Account::kDiskColumnBytes : Account::kDiskParityBytes, number(shard.disk),
          shard.bytes);
    is_whole() && !is_home(index) ? add(Account::kShapeRawBytes, parity.key(), shard.bytes)
                                  : void(raw += shard.bytes);
  }
  if (has_vacancy) add(Account::kGroupBytes, group_bytes_key(geometry.m), geometry.shard_bytes());
  if (is_group()) return;
  add(Account::kShapeRawBytes, shape().key(), raw);
  add(Account::kShapeLiveBytes, shape().key(),
      shared_bytes ? std::min(live_bytes, held_bytes()) : live_bytes);
  if (shared_bytes) add(Account::kShapeSharedBytes, shape().key(), *shared_bytes);
  if (has_frames)
    add(Account::kShapeSavedBytes, shape().key(),
        minus(primary_bytes, live_bytes + shared_bytes.value_or(0)));
  add(Account::kShapePrimaryBytes, shape().key(), primary_bytes);
  if (reclaimable_bytes() != 0) add(Account::kReclaimableBytes, 0, reclaimable_bytes());
}

}  // namespace terrace
