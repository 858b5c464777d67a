// When each member's salvage copy of the catalog is to be written again, as the ledger keeps it.
#pragma once

#include "tiering/base/clock.h"
#include "tiering/base/ids.h"
#include "tiering/catalog/ledger.h"
#include "tiering/disk/spindle.h"

namespace terrace {

enum class Renewal {
  kWhenDue,    // six hours after the first change that a copy lacks
  kAllBehind,  // every copy that lacks any
};

// A disk is woken for it only in the work hours. One that has only whole files is not woken at all, unless
// those have changed; and then it gets its copy before it goes to sleep.
bool salvage_copy_is_due(const Ledger& ledger, DiskId disk, const Spindle& spindle, Renewal renewal,
                         const Clock& clock);
void note_salvage_copy_written(Ledger& ledger, DiskId disk, bool lacks_nothing, const Clock& clock);
// For each commit that changes something.
void note_salvage_copies_behind(Ledger& ledger, const Clock& clock);
// These make one copy, or all, due at once, and to be written whole.
void expire_salvage_copy(Ledger& ledger, DiskId disk);
void expire_salvage_copies(Ledger& ledger);

}  // namespace terrace
