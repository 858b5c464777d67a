// Writes pieces of files into stripes, durably: the first of the three steps of every write and
// move. A disk that fails meanwhile is worked around.
#pragma once

#include <deque>
#include <vector>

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

struct DepositParts {
  Members& members;
  Catalog& catalog;
  Space& space;
  Placer& placer;
  OpenStripes& open_stripes;
};

// The stripes stay held until this is destroyed: add their extents before that. What no extent
// points to by then is dead space.
class Deposit {
 public:
  // Releases the catalog lock while it writes, and holds it again on return, also by exception.
  Deposit(const DepositParts& parts, Catalog::Lock& lock, std::deque<Piece> pieces, const Target& target,
          Lane lane);
  const std::vector<Placed>& placed() const { return placed_; }

 private:
  struct Part {
    Stripe stripe;  // as it will be
    uint32_t old_blocks = 0;
    size_t track = 0;  // the parts of one track are written in turn
    uint32_t zero_blocks = 0;
    std::vector<PackedPiece> pieces;
    std::optional<Error> error;
    DiskId failed_disk{};
  };
  struct Holds {
    OpenStripes& open_stripes;
    std::vector<StripeId> ids;
    ~Holds();
  };
  std::vector<Part> plan_coded();
  std::vector<Part> plan_appends();
  StripePlan open_stripe();
  StripePlan new_stripe();
  uint32_t zeros_after(const Part& part, uint32_t most_blocks);
  void claim(const Part& part, int64_t sign);
  void write(std::vector<Part>& parts);
  void record(Part& part);
  void retry(Part& part);

  const DepositParts parts_;
  const Target target_;
  const Lane lane_;
  std::deque<Piece> pieces_;
  PlacementHints hints_;
  size_t failures_ = 0;
  Holds holds_;
  std::vector<Placed> placed_;
};

}  // namespace terrace
