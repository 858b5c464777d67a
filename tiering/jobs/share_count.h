#pragma once

#include "tiering/catalog/catalog.h"

namespace terrace {

// Makes the shared_bytes and live_bytes of an untidy stripe with clones exact again. False if it has changed
// meanwhile. Only one thread at a time may call it.
bool count_shares(Catalog& catalog, StripeId stripe);

}  // namespace terrace
