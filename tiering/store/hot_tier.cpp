#include "tiering/store/hot_tier.h"

#include <algorithm>
#include <bit>

namespace terrace {

HotTier::HotTier(const Clock& clock, Tables& tables, Space& space, Activity& activity)
    : clock_(clock),
      tables_(tables),
      space_(space),
      activity_(activity),
      landlord_(std::bit_cast<double>(tables.ledger().get(Account::kLandlordClock))) {}

void HotTier::store_clock() {
  tables_.ledger().set(Account::kLandlordClock, 0, std::bit_cast<uint64_t>(landlord_.clock()));
}

Tenant HotTier::tenant_of(const Object& object) const {
  const uint64_t copy_bytes = object.mirrored_bytes + object.cached_raw_bytes;
  return {.copy_bytes = copy_bytes,
          .spare_bytes = object.mirrored_raw_bytes - object.mirrored_bytes,
          .modified = object.mirrored_bytes != 0,
          .fetch_cost = costs_.fetch(object.mirrored_bytes + object.cached_bytes),
          .destage_cost = costs_.destage(object.mirrored_bytes)};
}

void HotTier::save(const Object& before, Object& after, Touch touch) {
  const Pin pin = tables_.inodes().get(after.inode).policy.pin;
  const bool is_shadow = tables_.inodes().get(after.inode).is_shadow();
  if (touch == Touch::kWritten) {
    after.written_at = is_shadow           ? kWrittenAtOfShadows
                       : pin == Pin::kCold ? 0
                                           : Timestamp::of(clock_.wall()).seconds;
  }
  if (after.hot_raw_bytes() == 0) {
    after.expiry.reset();
    landlord_.forget(after.id);
  } else if (is_shadow) {
    after.expiry = 0;
  } else if (pin == Pin::kHot) {
    after.expiry = kNeverExpires;
  } else if (touch != Touch::kNone || after.expiry.value_or(kNeverExpires) >= kNeverExpires) {
    landlord_.tick();
    store_clock();
    after.expiry = landlord_.expiry(tenant_of(after));
  }
  // A demoted object must earn its place again.
  if (before.hot_raw_bytes() != 0 && after.hot_raw_bytes() == 0) passes_.forget(after.id);
  tables_.objects().save(before, after);
  const Object none{.part = after.part};
  tables_.demand().note_change(tables_.inodes().get(before.inode), before, none);
  tables_.demand().note_change(tables_.inodes().get(after.inode), none, after);
}

void HotTier::note_read(const Object& object, Pin pin, Span span, bool served_hot) {
  // Bounds the memory of the queue. Reads that find it full promote nothing.
  constexpr size_t kMostPromotions = 1U << 14;
  ++(served_hot ? activity_.hot_reads : activity_.cold_reads);
  landlord_.tick();
  if (object.expiry.value_or(kNeverExpires) < kNeverExpires) landlord_.hit(object.id);
  if (object.coded_bytes == 0 || pin == Pin::kCold || object.cached_raw_bytes >= 2 * object.coded_bytes)
    return;

  const uint32_t pass = passes_.count({object.id, object.data_bytes(), static_cast<uint32_t>(span.from),
                                       static_cast<uint32_t>(span.length())},
                                      space_.hot_size(), clock_.steady());
  uint32_t copies = 0;
  if (!served_hot && pass >= PassCounter::kPassesToPromote) copies = 1;
  if (pass >= PassCounter::kPassesForSecondCopy) copies = 2;
  if (copies != 0 && promotions_.size() < kMostPromotions && promoting_.insert(object.id).second) {
    promotions_.push_back({object.id, copies});
    if (copies == 2) passes_.forget(object.id);
  }
}

std::optional<Promotion> HotTier::next_promotion() {
  if (promotions_.empty()) return std::nullopt;
  const Promotion next = promotions_.front();
  promotions_.pop_front();
  promoting_.erase(next.object);
  return next;
}

void HotTier::extend(const Object& object, double expiry) {
  if (!object.expiry || expiry <= *object.expiry) return;
  Object extended = object;
  extended.expiry = expiry;
  tables_.objects().save(object, extended);
}

void HotTier::measure_costs() {
  DiskCosts sum{0, 0, 0};
  double disks = 0;
  for (const MemberSpace& space : space_.members()) {
    if (!space.takes_coded()) continue;
    sum.seek_seconds += space.member->speed().seek_seconds();
    sum.bytes_per_second += space.member->speed().bytes_per_second();
    ++disks;
  }
  const double parity = space_.highest_redundancy();
  if (disks <= parity) return;
  costs_ = {sum.seek_seconds / disks, sum.bytes_per_second / disks,
            1 + parity / std::min<double>(disks - parity, kMaxDataShards)};
}

}  // namespace terrace
