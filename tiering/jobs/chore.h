#pragma once

#include "tiering/catalog/catalog.h"

namespace terrace {

enum class Urgency {
  kRoutine,  // small work may wait for more to gather
  kNow,      // someone waits for the pool to come to rest
  kSpace,    // a write would otherwise fail
};

// Housekeeping that the pool does by itself, in short steps under the job lock.
class Chore {
 public:
  virtual ~Chore() = default;
  // False if there was nothing to do; it has then touched no member. It may release the lock.
  virtual bool step(Catalog::Lock& lock, Urgency urgency) = 0;
};

}  // namespace terrace
