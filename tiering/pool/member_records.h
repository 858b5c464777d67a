// What the catalog remembers of each member: its errors, its size, and since when it is away.
// Both need the catalog lock.
#pragma once

#include "tiering/store/store.h"

namespace terrace {

// Adds the stored error counts to the members' counters.
void load_member_records(Store& store);
// Changes the catalog only if something is new.
void save_member_records(Store& store);

}  // namespace terrace
