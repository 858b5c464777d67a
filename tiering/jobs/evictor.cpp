#include "tiering/jobs/evictor.h"

#include <algorithm>
#include <map>
#include <utility>

#include "tiering/jobs/tier_moves.h"

namespace terrace {
namespace {

uint64_t high_watermark(uint64_t hot_size) { return hot_size / 100 * 90; }
uint64_t low_watermark(uint64_t hot_size) { return hot_size / 100 * 75; }

}  // namespace

bool Evictor::evict(Catalog::Lock& lock, uint64_t raw_bytes, bool pinned_too) {
  const Activity& activity = store_.hot_tier.activity();
  const uint64_t before = activity.moved_bytes + activity.demotes;
  const bool can_destage =
      store_.space.can_code(0) && room_to_move(store_, store_.members.roster()->redundancy) >= 128 * kKiB;
  // Without room to destage, cached copies go first, whatever their leases say.
  if (!can_destage)
    evict_objects(store_, lock, store_.hot_tier.choose_victims(raw_bytes, 0, pinned_too),
                  Rewrite::kSparingly);
  if (activity.demotes + activity.moved_bytes != before) return true;
  const uint64_t batch = destage_batch_bytes(store_);
  const MoveOutcome outcome = evict_objects(
      store_, lock, store_.hot_tier.choose_victims(raw_bytes, batch, pinned_too), Rewrite::kSparingly);
  if (activity.moved_bytes + activity.demotes != before) return true;
  if (!outcome.unreadable.empty()) fail(EIO, "cannot destage: the mirrored copies cannot be read");
  if (!outcome.waiting.empty()) fail(ENXIO, "cannot destage: too few disks can be written");
  return false;
}

bool Evictor::make_room(Catalog::Lock& lock, bool everything) {
  const uint64_t size = store_.space.hot_size();
  const uint64_t used = store_.space.hot_used();
  if (used == 0) return false;
  if (everything) return evict(lock, used, true);
  // Enough for a stripe of good length, and for the writer's next burst.
  return evict(lock, std::max(minus(used, low_watermark(size)), size / 8 + 1), false) ||
         (used > size && evict(lock, used - size, true));
}

bool Evictor::destage_aged(Catalog::Lock& lock) {
  constexpr size_t kObjectsAtOnce = 8192;
  const Duration after = store_.space.settings().destage_after();
  const auto cutoff = [&](Duration age) { return Timestamp::of(store_.clock().wall() - age).seconds - 1; };
  if (store_.catalog.objects().written_by(cutoff(after), 1).empty()) return false;
  // Those that are nearly due go along, which makes for fewer and longer stripes.
  std::vector<Victim> victims;
  uint64_t bytes = 0;
  const uint64_t batch = destage_batch_bytes(store_);
  for (const Object& object :
       store_.catalog.objects().written_by(cutoff(after - after / 10), kObjectsAtOnce)) {
    if (bytes >= batch) break;
    victims.push_back({object.id, true, false});
    bytes += object.data_bytes();
  }
  const MoveOutcome outcome = evict_objects(store_, lock, victims, Rewrite::kGladly);
  if (outcome.waiting.size() + outcome.unreadable.size() >= victims.size()) {
    fail(ENXIO, "cannot destage: too few disks can be read or written");
  }
  return true;
}

// Promotion is only for speed, so while the pool is in use it takes a twentieth of the time.
bool Evictor::promote(Catalog::Lock& lock, Urgency urgency) {
  const Activity& activity = store_.hot_tier.activity();
  const uint64_t use = activity.hot_reads + activity.cold_reads + activity.user_written_bytes +
                       store_.catalog.ledger().get(Account::kInodes);
  const Duration start = store_.clock().steady();
  if (std::exchange(use_seen_, use) != use) quiet_at_ = start + std::chrono::seconds(5);
  const bool sparing = urgency == Urgency::kRoutine && start < quiet_at_;
  if (sparing && start < next_promotion_at_) return false;
  const uint64_t size = store_.space.hot_size();
  const uint64_t batch = std::min<uint64_t>(sparing ? kObjectBytes : kBatchBytes, size / 10 + 1);
  std::map<uint32_t, std::vector<ObjectId>> by_copies;
  for (uint64_t bytes = 0; bytes < batch;) {
    const std::optional<Promotion> next = store_.hot_tier.next_promotion();
    if (!next) break;
    const std::optional<Object> object = store_.catalog.objects().find(next->object);
    if (!object || object->coded_bytes * next->copies > size / 2) continue;
    // A second copy is a luxury, and evicts nothing.
    if (next->copies > 1 && store_.space.hot_used() + bytes + object->coded_bytes > low_watermark(size))
      continue;
    by_copies[next->copies].push_back(next->object);
    bytes += object->coded_bytes * next->copies;
  }
  for (const auto& [copies, objects] : by_copies) promote_objects(store_, lock, objects, copies);
  next_promotion_at_ = start + 20 * (store_.clock().steady() - start);
  return !by_copies.empty();
}

bool Evictor::step(Catalog::Lock& lock, Urgency urgency) {
  store_.hot_tier.measure_costs();
  store_.hot_tier.store_hits(false);
  const uint64_t size = store_.space.hot_size();
  const uint64_t used = store_.space.hot_used();
  evicting_ = used > (evicting_ ? low_watermark(size) : high_watermark(size));
  if (evicting_) {
    if (evict(lock, used - low_watermark(size), false) || (used > size && evict(lock, used - size, true)))
      return true;
  }
  return promote(lock, urgency) || destage_aged(lock);
}

}  // namespace terrace
