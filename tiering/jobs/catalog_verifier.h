// Compares the catalog's replicas, once after the mount.
#pragma once

#include "tiering/catalog/warmer.h"
#include "tiering/jobs/chore.h"

namespace terrace {

class CatalogVerifier final : public Chore {
 public:
  explicit CatalogVerifier(Warmer& warmer) : warmer_(warmer) {}
  bool step(Urgency /*urgency*/) override { return warmer_.verify_some(); }

 private:
  Warmer& warmer_;
};

}  // namespace terrace
