#include "tiering/jobs/promoter.h"

#include <algorithm>
#include <utility>

#include "tiering/jobs/curfew.h"
#include "tiering/jobs/evictor.h"
#include "tiering/moves/cached_copies.h"

namespace terrace {

std::map<uint32_t, std::vector<ObjectId>> Promoter::take_batch(bool small) {
  std::map<uint32_t, std::vector<ObjectId>> by_copies;
  for (uint64_t bytes = 0;;) {
    const std::optional<Promotion> next = use_.catalog.transact([&](Transaction& txn) {
      const uint64_t batch =
          std::min(small ? kObjectBytes : use_.mover.batch_bytes(txn), use_.space(txn).hot_size() / 10 + 1);
      return bytes < batch ? use_.hot_tier(txn).next_promotion() : std::nullopt;
    });
    if (!next) return by_copies;
    const uint64_t added = use_.catalog.transact([&](Transaction& txn) -> uint64_t {
      const std::optional<Object> object = txn.objects().find(next->object);
      const uint64_t size = use_.space(txn).hot_size();
      if (!object || object->coded_bytes * next->copies > size / 2) return 0;
      // A second copy is a luxury, and evicts nothing.
      const bool fits = next->copies == 1 ||
                        use_.space(txn).hot_used() + bytes + object->coded_bytes <= low_watermark(size);
      return fits ? object->coded_bytes * next->copies : 0;
    });
    if (added != 0) by_copies[next->copies].push_back(next->object);
    bytes += added;
  }
}

bool Promoter::step(Urgency urgency) {
  // Promotion is only for speed, so while the pool is in use it takes one part in so many of the time.
  constexpr int kShareOfTime = 20;
  constexpr Duration kQuietAfter = std::chrono::seconds(5);
  const Activity& activity = use_.activity;
  const uint64_t use =
      activity.hot_reads + activity.cold_reads + activity.user_written_bytes +
      use_.catalog.transact([](Transaction& txn) { return txn.ledger().get(Account::kInodes); });
  const Duration start = use_.clock.steady();
  if (std::exchange(use_seen_, use) != use) quiet_at_ = start + kQuietAfter;
  const bool sparing = urgency == Urgency::kRoutine && start < quiet_at_;
  if (sparing && start < next_promotion_at_) return false;
  // The coded bytes have just been read, so their disks are awake.
  if (use_.catalog.transact([&](Transaction& txn) {
        const Curfew curfew(txn, use_.space(txn), urgency);
        return curfew.stops_all() || !curfew.lets_mirror();
      }))
    return false;
  const std::map<uint32_t, std::vector<ObjectId>> batch = take_batch(sparing);
  for (const auto& [copies, objects] : batch)
    promote_objects(use_.catalog, use_.mover, use_.activity, objects, copies);
  next_promotion_at_ = start + kShareOfTime * (use_.clock.steady() - start);
  return !batch.empty();
}

}  // namespace terrace
