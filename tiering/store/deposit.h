// Writes pieces of files into stripes, durably: the step of every flush and move that comes before the
// catalog points to them. A disk that fails meanwhile is worked around. Thread-safe.
#pragma once

#include <deque>
#include <vector>

#include "tiering/catalog/catalog.h"
#include "tiering/store/open_stripes.h"
#include "tiering/stripe/packing.h"

namespace terrace {

// Where a piece, or a part of one, now lies.
struct Placed {
  size_t tag = 0;
  Record record;
  StripeId stripe{};
  uint64_t position = 0;
  uint32_t copies = 0;

  // The extent that says so, in the object that the piece belongs to.
  Extent extent(ObjectId object, Layer layer) const;
};

// Its stripes are in the catalog, and stay held until it is destroyed: add their extents before that. What no
// extent points to by then is dead space.
struct Deposit {
  std::vector<Placed> placed;
  std::vector<AtExit> holds;
};

class Depositor {
 public:
  struct Uses {
    Members& members;
    Catalog& catalog;
    Guarded<Space> space;
    Guarded<Placer> placer;
    Claims& claims;
    OpenStripes& open_stripes;
  };
  explicit Depositor(const Uses& uses) : use_(uses) {}

  Deposit write(std::deque<Piece> pieces, const Target& target, Lane lane);

 private:
  const Uses use_;
};

}  // namespace terrace
