#include "tiering/jobs/room_maker.h"

namespace terrace {

// Whether the remedy achieved anything, even if it then failed.
bool RoomMaker::attempt(const std::function<bool()>& remedy) const {
  const uint64_t before = use_.activity.progress();
  try {
    return remedy();
  } catch (const Error& error) {
    if (error.code() == EROFS) throw;
    return use_.activity.progress() != before;
  }
}

// The cheapest first. For a promise, df has already counted on eviction and compaction.
bool RoomMaker::try_remedies(Shortage shortage, const TakeTurn& take_turn) {
  const auto by = [&](Task task, const std::function<bool()>& remedy) {
    return attempt([&] {
      const AtExit turn = take_turn(task);
      use_.catalog.require_writable();
      return remedy();
    });
  };
  const bool moves = shortage == Shortage::kSpace;
  return by(Task::kReclaiming, [&] { return use_.reclaimer.step(Urgency::kSpace); }) ||
         by(Task::kGrouping, [&] { return use_.grouper.step(Urgency::kSpace); }) ||
         (moves && by(Task::kEvicting, [&] { return use_.evictor.give_up_tier(); })) ||
         (moves && by(Task::kCompacting, [&] { return use_.compactor.step(Urgency::kSpace); })) ||
         by(Task::kShrinkingCatalog, [&] { return use_.shrinker.step(Urgency::kSpace); });
}

bool RoomMaker::relieve_hot_tier() {
  const auto hot_used = [&] {
    return use_.catalog.transact([&](Transaction& txn) { return use_.space(txn).hot_used(); });
  };
  const uint64_t arrived = hot_used();
  return attempt([&] {
    const AtExit turn = use_.turns.take(Task::kEvicting);
    use_.catalog.require_writable();
    // The step that we waited for may have done it.
    if (hot_used() < arrived) return true;
    // What eviction has freed is reclaimed at once when the pool is nearly full.
    const bool tight = use_.catalog.transact(
        [&](Transaction& txn) { return use_.space(txn).hot_size() < use_.space(txn).nominal_hot_size(); });
    if (tight) {
      attempt([&] {
        const AtExit reclaiming = use_.turns.take(Task::kReclaiming);
        return use_.reclaimer.step(Urgency::kNow);
      });
    }
    return use_.evictor.make_room_in_tier();
  });
}

bool RoomMaker::make_room_for_job() {
  return try_remedies(Shortage::kSpace, [&](Task task) { return use_.turns.take(task); });
}

bool RoomMaker::relieve(Shortage shortage) {
  use_.catalog.require_writable();
  if (shortage == Shortage::kHotTier) return relieve_hot_tier();
  if (try_remedies(shortage, [&](Task task) { return use_.turns.take(task); })) return true;
  // Another task may be using room that it is about to give back, or may have left dead space since we
  // looked.
  return attempt([&] {
    const std::vector<AtExit> all = use_.turns.take_all();
    return try_remedies(shortage, [](Task) { return AtExit(); });
  });
}

}  // namespace terrace
