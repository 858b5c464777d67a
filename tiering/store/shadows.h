// Frees a file's bytes for a user's change. The extents that a snapshot sees pass to a shadow of the file: a
// nameless file, which is tiered, moved and repaired like any other.
#pragma once

#include "tiering/catalog/transaction.h"
#include "tiering/store/hot_tier.h"

namespace terrace {

// These free the front or the back of a range of the object, which the caller saves, and return the other end
// of what they have freed.
uint32_t displace_front(Transaction& txn, HotTier& hot_tier, Object& object, uint32_t from, uint32_t to);
uint32_t displace_back(Transaction& txn, HotTier& hot_tier, Object& object, uint32_t from, uint32_t to);

// A short cut for freeing all of an object: if snapshots see all of it, the shadow gets the object itself.
// False if it has to be freed in the usual way.
bool hand_over_object(Transaction& txn, HotTier& hot_tier, const Object& object);

}  // namespace terrace
