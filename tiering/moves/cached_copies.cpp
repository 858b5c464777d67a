#include "tiering/moves/cached_copies.h"

#include <algorithm>
#include <bit>

#include "tiering/catalog/slices.h"

namespace terrace {
namespace {

class Promoting final : public MovePurpose {
 public:
  explicit Promoting(uint32_t copies) : copies_(copies) {}
  std::optional<Target> target(Space& /*space*/, const Policy& /*policy*/) const override {
    return Target{StripeKind::kCached, copies_ - 1};
  }
  bool wants(const Source& source) const override {
    return !source.primary.stripe->hot() &&
           (!source.cached || std::popcount(source.cached->copies) < static_cast<int>(copies_));
  }
  Touch finish(Tables& /*tables*/, Space& /*space*/, Object& /*object*/, const Target& /*target*/,
               std::span<const Extent> /*replaced*/) const override {
    return Touch::kRenewed;
  }

 private:
  uint32_t copies_;
};

}  // namespace

MoveOutcome promote_objects(Catalog& catalog, Mover& mover, Activity& activity,
                            const std::vector<ObjectId>& objects, uint32_t copies) {
  const std::vector<MoveRange> ranges = collect_from<MoveRange>(
      catalog, objects, [&](Transaction& txn, ObjectId id, std::vector<MoveRange>& found) {
        const std::optional<Object> object = txn.objects().find(id);
        if (object && object->cached_raw_bytes < object->coded_bytes * copies) found.push_back({id});
      });
  MoveOutcome outcome = mover.move(ranges, Promoting(copies));
  activity.promotions += ranges.size() - outcome.unreadable.size();
  return outcome;
}

void drop_cached_copies(Catalog& catalog, Guarded<HotTier> hot_tier, StripeId stripe, uint32_t copies,
                        const std::vector<Loss>& within) {
  if (within.empty()) return;
  repeat(catalog, Extent{}, [&](Transaction& txn, Extent& last) {
    const std::vector<Extent> extents = txn.extents().in_stripe(stripe, last, txn.extents().run_length());
    for (Extent extent : extents) {
      last = extent;
      const auto touches = [&](const Loss& loss) {
        return loss.overlaps(minus(extent.position, kRecordBytes), extent.position + extent.length);
      };
      if (extent.layer != Layer::kCache || (extent.copies & copies) == 0 ||
          std::ranges::none_of(within, touches))
        continue;
      const Object before = txn.objects().find(extent.object).value();
      Object object = before;
      txn.extents().remove(object, extent);
      extent.copies &= ~copies;
      if (extent.copies != 0) txn.extents().add(object, extent);
      hot_tier(txn).save(before, object, Touch::kNone);
    }
    return !extents.empty();
  });
}

}  // namespace terrace
