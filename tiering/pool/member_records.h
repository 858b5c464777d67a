// What the catalog remembers of each member: its errors, its size, and since when it is away.
// Call both in a transaction.
#pragma once

#include "tiering/store/space.h"

namespace terrace {

// Adds the stored error counts to the members' counters.
void load_member_records(const Members& members, const Ledger& ledger);
// Changes the catalog only if something is new.
void save_member_records(const Members& members, Space& pool_space, Ledger& ledger);

// Passes the settings for sleep on to the members. One of class hot is taken never to sleep.
void tell_spindles(const Members& members, Space& pool_space);

}  // namespace terrace
