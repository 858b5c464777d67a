// Keeps the catalog's replicas at full strength, and the members' salvage copies recent. Thread-safe.
#pragma once

#include <string>
#include <vector>

#include "tiering/catalog/salvage_copies.h"

namespace terrace {

class CatalogUpkeep {
 public:
  CatalogUpkeep(Members& members, Catalog& catalog) : catalog_(catalog), salvage_copies_(members, catalog) {}

  // These two do nothing while the pool is read-only, and throw ECANCELED once `stop` is set.
  void renew_replicas(const std::atomic<bool>& stop) {
    const TurnLock turn(turn_);
    if (catalog_.writable()) catalog_.replicas().renew(stop);
  }
  void renew_salvage_copies(Renewal renewal, const std::atomic<bool>& stop) {
    const TurnLock turn(turn_);
    if (catalog_.writable()) salvage_copies_.renew(renewal, stop);
  }
  // Deletes, of these files in a member's catalog directory, drafts and a replica that is out of use.
  void remove_leftovers(const MemberPtr& member, const std::vector<std::string>& files) {
    if (!turn_.try_lock()) return;  // a draft may be in use
    const TurnLock turn(turn_, std::adopt_lock);
    catalog_.replicas().remove_leftovers(member, files);
  }

 private:
  Catalog& catalog_;
  Turn turn_;
  SalvageCopies salvage_copies_ GUARDED_BY(turn_);
};

}  // namespace terrace
