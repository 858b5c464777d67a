// The kinds of background work. Each has a turn, so that it takes one step at a time while others take
// theirs.
#pragma once

#include <array>
#include <vector>

#include "tiering/base/at_exit.h"
#include "tiering/base/turn.h"

namespace terrace {

// Whoever has one task's turn may wait only for that of a later one.
enum class Task {
  // What the admin has asked for, and rebuilds.
  kScrubJob,
  kShardJob,
  kTierJob,
  // What the pool does by itself.
  kAbsences,
  kVerifyingCatalog,
  kApplyingPolicies,
  kSweeping,
  kHealing,
  kDestagingByAge,
  kPromoting,
  // Of that, the remedies that writers and jobs also use.
  kShrinkingCatalog,
  kCompacting,
  kEvicting,
  kGrouping,
  kReclaiming,
};
constexpr size_t kTaskCount = static_cast<size_t>(Task::kReclaiming) + 1;

// Thread-safe. Each turn is held until the result is destroyed.
class TaskTurns {
 public:
  [[nodiscard]] AtExit take(Task task) LOCK_RULE(no_thread_safety_analysis) {
    Turn& turn = turns_.at(static_cast<size_t>(task));
    turn.lock();
    return AtExit([&turn]() LOCK_RULE(no_thread_safety_analysis) { turn.unlock(); });
  }
  // Waits for the steps that are running, and keeps all background work out.
  [[nodiscard]] std::vector<AtExit> take_all() {
    std::vector<AtExit> all;
    all.reserve(kTaskCount);
    for (size_t task = 0; task < kTaskCount; ++task) all.push_back(take(static_cast<Task>(task)));
    return all;
  }

 private:
  std::array<Turn, kTaskCount> turns_;
};

}  // namespace terrace
