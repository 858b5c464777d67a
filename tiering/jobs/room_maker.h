// Makes room for a writer or a job, on the caller's thread. It waits only for the task of the remedy that it
// tries, until all have failed: the last word is had with no other work running. Thread-safe.
#pragma once

#include <functional>

#include "tiering/jobs/catalog_shrinker.h"
#include "tiering/jobs/compactor.h"
#include "tiering/jobs/evictor.h"
#include "tiering/jobs/grouper.h"
#include "tiering/jobs/reclaimer.h"
#include "tiering/store/remedies.h"

namespace terrace {

class RoomMaker final : public Remedies {
 public:
  struct Uses {
    Catalog& catalog;
    Guarded<Space> space;
    const Activity& activity;
    TaskTurns& turns;
    Reclaimer& reclaimer;
    Grouper& grouper;
    Evictor& evictor;
    Compactor& compactor;
    CatalogShrinker& shrinker;
  };
  explicit RoomMaker(const Uses& uses) : use_(uses) {}

  // The caller must have no task's turn.
  bool relieve(Shortage shortage) override;
  // For a job, which has its own turn. False if nothing could be freed.
  bool make_room_for_job();

 private:
  using TakeTurn = std::function<AtExit(Task)>;
  bool attempt(const std::function<bool()>& remedy) const;
  bool try_remedies(Shortage shortage, const TakeTurn& take_turn);
  bool relieve_hot_tier();

  const Uses use_;
};

}  // namespace terrace
