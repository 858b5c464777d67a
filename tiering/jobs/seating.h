// Finds the parity groups that columns fit best. A group's parity is as long as its longest column, so the
// best is the one of the nearest length.
#pragma once

#include "tiering/moves/regrouper.h"

namespace terrace {

class Seating {
 public:
  Seating(Catalog& catalog, Guarded<Space> space) : catalog_(catalog), space_(space) {}

  // False with so few domains that no group could have two columns.
  bool has_use_for_groups() const;
  // These give the ways to do it, the best first.
  // For the first of these lone columns, and any others that fit in with it. After the groups of about
  // its length comes a new one; and then, if room is short, any longer one.
  std::vector<std::vector<GroupChange>> options_for_lone(const std::vector<StripePtr>& lone,
                                                         bool room_is_short) const;
  // For moving a group's longest column to a fuller group, if that shortens the parity or leads to its end.
  std::vector<std::vector<GroupChange>> options_to_close_up(StripeId group) const;

 private:
  // All the members of the disk's failure domain.
  DiskMask domain_of(DiskId disk) const;
  std::vector<Vacancy> vacancies_for(uint32_t m, DiskId home, uint32_t blocks) const;
  GroupChange fill(const Vacancy& vacancy, const std::vector<StripePtr>& lone) const;

  Catalog& catalog_;
  Guarded<Space> space_;
};

}  // namespace terrace
