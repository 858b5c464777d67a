// The catalog's tables. In a mounted pool they are reached only through a Transaction.
#pragma once

#include "tiering/catalog/entries.h"
#include "tiering/catalog/extents.h"
#include "tiering/catalog/job_table.h"
#include "tiering/catalog/policies.h"
#include "tiering/catalog/quotas.h"
#include "tiering/catalog/xattrs.h"

namespace terrace {

class Tables {
 public:
  // Changes nothing on the members. If the pages are empty, it starts an empty catalog. Throws ENOTSUP for
  // a schema version that this release does not know.
  Tables(PageStore& pages, const Tuning& tuning);

  Ledger& ledger() { return ledger_; }
  InodeTable& inodes() { return inodes_; }
  EntryTable& entries() { return entries_; }
  XattrTable& xattrs() { return xattrs_; }
  PolicyTable& policies() { return policies_; }
  Demand& demand() { return demand_; }
  QuotaTable& quotas() { return quotas_; }
  StripeTable& stripes() { return stripes_; }
  ObjectTable& objects() { return objects_; }
  ExtentTable& extents() { return extents_; }
  JobTable& jobs() { return jobs_; }
  SnapshotTable& snapshots() { return snapshots_; }
  OldInodeTable& old_inodes() { return old_inodes_; }
  OldEntryTable& old_entries() { return old_entries_; }
  OldXattrTable& old_xattrs() { return old_xattrs_; }
  HeldSums& held_sums() { return held_sums_; }
  // For what no one table covers: the free pages, and the rules that `check` verifies.
  Database& database() { return database_; }
  // The schema version that the members have, until the first commit.
  uint32_t version_found() const { return version_found_; }

  // Each ends a transaction that Database::begin() has started.
  void keep();
  void undo();

 private:
  const Tuning tuning_;
  Database database_;
  uint32_t version_found_ = 0;
  Ledger ledger_{database_};
  SnapshotTable snapshots_{database_, ledger_};
  HeldSums held_sums_{database_, ledger_, snapshots_};
  OldInodeTable old_inodes_{database_, held_sums_};
  OldEntryTable old_entries_{database_, held_sums_};
  OldXattrTable old_xattrs_{database_, held_sums_};
  InodeTable inodes_{database_, ledger_, snapshots_, old_inodes_, tuning_};
  EntryTable entries_{database_, ledger_, inodes_, old_entries_};
  XattrTable xattrs_{database_, snapshots_, inodes_, old_xattrs_};
  StripeTable stripes_{database_, ledger_, tuning_};
  ObjectTable objects_{database_, ledger_};
  ExtentTable extents_{database_, inodes_, stripes_, held_sums_, tuning_};
  Demand demand_{database_, ledger_, inodes_, objects_, tuning_};
  PolicyTable policies_{database_, ledger_, inodes_, old_inodes_, entries_, demand_};
  QuotaTable quotas_{ledger_, inodes_, entries_, policies_};
  JobTable jobs_{database_, ledger_};
};

}  // namespace terrace
