// Brings the columns of a whole file together on its home.
#pragma once

#include "tiering/moves/cargo.h"
#include "tiering/store/homes.h"

namespace terrace {

struct Gathering {
  DiskId home{};            // none if its columns are to stay where they are
  bool waits = false;       // because its home is away
  bool is_stalled = false;  // or only slow to answer
};

// Gives the file a new home if its own has too little room. With no disk that has enough, it stays spread.
Gathering plan_gathering(Catalog& catalog, Guarded<Space> space, InodeId file);

}  // namespace terrace
