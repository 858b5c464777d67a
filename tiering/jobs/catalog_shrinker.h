// Shrinks the catalog after mass deletions, and when its rows take room that was promised. To know that, it
// first counts the Demand.
#pragma once

#include "tiering/catalog/catalog_upkeep.h"
#include "tiering/jobs/chore.h"
#include "tiering/jobs/defragmenter.h"

namespace terrace {

class CatalogShrinker final : public Chore {
 public:
  struct Uses {
    Catalog& catalog;
    Guarded<Space> space;
    Committer& committer;
    CatalogUpkeep& upkeep;
    Defragmenter& defragmenter;
  };
  explicit CatalogShrinker(const Uses& uses) : use_(uses) {}
  bool step(Urgency urgency) override;

 private:
  bool is_due(Urgency urgency);
  bool give_up_pages();

  const Uses use_;
  bool shrinking_ = false;  // it has given up pages, and the salvage copies do not know yet
};

// Counts some more of the Demand. False if all had been counted.
bool count_demand(Catalog& catalog);

}  // namespace terrace
