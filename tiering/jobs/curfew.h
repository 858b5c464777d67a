// Outside the work hours, background work that can wait goes only to disks that are awake anyway.
#pragma once

#include "tiering/catalog/transaction.h"
#include "tiering/jobs/chore.h"
#include "tiering/store/space.h"

namespace terrace {

// Use it within one transaction. For anything but routine work it allows all.
class Curfew {
 public:
  Curfew(Transaction& txn, Space& space, Urgency urgency);

  // Whether any disk is closed to such work; and whether no such work can be done at all, because the catalog
  // or all the disks for coded data are.
  bool is_in_force() const { return !closed_.empty(); }
  bool stops_all() const;
  // Whether the stripe's data can be read; coded bytes of the file be written; and hot ones.
  bool lets_read(const Stripe& stripe) const;
  bool lets_code(const Inode& file) const;
  bool lets_mirror() const;

 private:
  template <typename Test>
  bool closes_any(Test test) const;

  Transaction& txn_;
  Space& space_;
  std::set<DiskId> closed_;
};

}  // namespace terrace
