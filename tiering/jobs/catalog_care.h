// Verifies the catalog's replicas once after the mount, and shrinks the catalog after mass deletions.
#pragma once

#include "tiering/jobs/chore.h"
#include "tiering/store/store.h"

namespace terrace {

class CatalogCare final : public Chore {
 public:
  explicit CatalogCare(Store& store) : store_(store) {}
  bool step(Catalog::Lock& lock, Urgency urgency) override;

 private:
  bool shrink(Catalog::Lock& lock);

  Store& store_;
  uint32_t next_page_ = 1;
};

}  // namespace terrace
