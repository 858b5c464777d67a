// Writes the parity files of a new group.
#pragma once

#include <vector>

#include "tiering/stripe/reader.h"

namespace terrace {

// A column's file, and the stripe through which it is read.
struct ColumnRead {
  StripePtr holder;
  uint32_t shard = 0;
  uint32_t place = 0;  // in the code
};

// The code is linear. So the new parity is that of an older group, with some columns added or taken out. The
// columns that stay are not read, and their disks can sleep.
struct ParityWrite {
  Stripe group;
  StripePtr base;  // null to start from zeros
  std::vector<ColumnRead> toggled;
};

// Durable on return.
void write_parity(const Members& members, StripeReader& reader, const ParityWrite& write);
// For a group that has not got into the catalog. It does not wait.
void remove_parity(const Members& members, const Stripe& group);

}  // namespace terrace
