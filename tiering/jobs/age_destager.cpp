#include "tiering/jobs/age_destager.h"

#include <algorithm>

#include "tiering/catalog/slices.h"
#include "tiering/jobs/curfew.h"

namespace terrace {

bool AgeDestager::step(Urgency urgency) {
  constexpr size_t kObjectsPerStep = 8192;
  // Each overwrite may give a shadow a few bytes, so they gather for this long.
  constexpr Duration kPauseForShadows = std::chrono::minutes(1);
  struct Search {
    int64_t written_by = 0;
    uint64_t bytes_wanted = 0;
    int64_t last_written_at = INT64_MIN;
    ObjectId last{};
  };
  const std::optional<Search> due = use_.catalog.transact([&](Transaction& txn) -> std::optional<Search> {
    const Duration after = use_.space(txn).settings().destage_after();
    const auto cutoff = [&](Duration age) {
      return std::max(Timestamp::of(use_.clock.wall() - age).seconds - 1, kWrittenAtOfShadows);
    };
    const std::vector<Object> oldest = txn.objects().written_after(INT64_MIN, {}, 1);
    if (oldest.empty() || oldest.front().written_at > cutoff(after)) return std::nullopt;
    const Curfew curfew(txn, use_.space(txn), urgency);
    if (curfew.stops_all() || (curfew.is_in_force() && use_.clock.steady() < next_look_in_curfew_at_))
      return std::nullopt;
    if (oldest.front().written_at == kWrittenAtOfShadows && urgency == Urgency::kRoutine &&
        shadows_destaged_at_ &&
        use_.clock.steady() < *shadows_destaged_at_ + std::min(after, kPauseForShadows))
      return std::nullopt;
    // Those that are nearly due go along, which makes for fewer and longer stripes.
    return Search{cutoff(after - after / 10), use_.mover.step_bytes(txn)};
  });
  if (!due) return false;
  const std::vector<Victim> victims =
      collect<Victim>(use_.catalog, *due, [&](Transaction& txn, Search& search, std::vector<Victim>& found) {
        const Curfew curfew(txn, use_.space(txn), urgency);
        const std::vector<Object> objects =
            txn.objects().written_after(search.last_written_at, search.last, txn.portion());
        for (const Object& object : objects) {
          if (object.written_at > search.written_by || search.bytes_wanted == 0 ||
              found.size() == kObjectsPerStep)
            return false;
          const bool goes = !curfew.is_in_force() || curfew.lets_code(txn.inodes().get(object.inode));
          if (goes) found.push_back({.object = object.id, .destage = true});
          search = {search.written_by, minus(search.bytes_wanted, goes ? likely_destaged_bytes(object) : 0),
                    object.written_at.value_or(0), object.id};
        }
        return !objects.empty();
      });
  if (victims.empty()) {
    next_look_in_curfew_at_ = use_.clock.steady() + std::chrono::seconds(20);
    return false;
  }
  const Destager::Outcome outcome = use_.destager.destage_first(victims, Rewrite::kGladly);
  // A step that was full goes on at once.
  if (victims.size() < kObjectsPerStep && outcome.destages_tried == victims.size() &&
      outcome.moved_bytes < due->bytes_wanted / 2)
    shadows_destaged_at_ = use_.clock.steady();
  if (outcome.destages_tried != 0 &&
      outcome.waiting.size() + outcome.unreadable.size() >= outcome.destages_tried)
    fail(ENXIO, "cannot destage: too few disks can be read or written");
  return true;
}

}  // namespace terrace
