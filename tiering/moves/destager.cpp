#include "tiering/moves/destager.h"

#include <algorithm>
#include <tuple>

#include "tiering/catalog/slices.h"

namespace terrace {
namespace {

// An object with no more than these is read about as quickly as one in one piece.
constexpr size_t kTolerableBreaks = 8;

// The copy that stays as the cached one: on the best disk, and otherwise the same for the whole
// stripe, so that the other copies' files can go.
uint32_t copy_to_keep(Space& pool_space, const Stripe& stripe, uint32_t copies) {
  uint32_t best = 0;
  int best_merit = 0;
  for (uint32_t shard = 0; shard < stripe.shards.size(); ++shard) {
    const MemberSpace* space =
        (copies >> shard & 1) != 0 ? pool_space.find(stripe.shards[shard].disk) : nullptr;
    if (space == nullptr || !space->member->readable() || stripe.shards[shard].damaged) continue;
    const DiskClass disk_class = space->record.disk_class;
    const int merit = 1 + (space->takes_data() ? 4 : 0) + (disk_class == DiskClass::kHot ? 2 : 0) +
                      (disk_class != DiskClass::kCold ? 1 : 0);
    if (merit > best_merit) std::tie(best, best_merit) = std::pair(1U << shard, merit);
  }
  return best;
}

// Codes bytes. Those of some objects keep one of their mirrored copies, in place, as the cached one.
class Destaging final : public Defragmenting {
 public:
  void keep_copy_of(ObjectId object) { stay_cached_.insert(object); }

  Touch finish(Tables& tables, Space& space, Object& object, const Target& target,
               std::span<const Extent> replaced) const override {
    if (is_hot(target.kind) || !stay_cached_.contains(object.id) ||
        tables.inodes().get(object.inode).is_shadow())
      return Touch::kNone;
    for (Extent extent : replaced) {
      const StripePtr stripe = tables.stripes().get(extent.stripe);
      extent.layer = Layer::kCache;
      extent.copies = stripe->hot() ? copy_to_keep(space, *stripe, extent.copies) : 0;
      if (extent.copies != 0) tables.extents().add(object, extent);
    }
    return Touch::kNone;
  }

 private:
  std::set<ObjectId> stay_cached_;
};

}  // namespace

std::vector<MoveRange> Destager::plan(const Eviction& eviction, Rewrite rewrite, uint64_t most_bytes) {
  const Object& object = eviction.was;
  if (object.coded_bytes == 0) return {{object.id}};
  return ranges_to_destage(object, extents_of(use_.catalog, object.id, Layer::kPrimary),
                           {rewrite, eviction.tolerable_breaks, most_bytes});
}

void Destager::finish(const Eviction& eviction, Rewrite rewrite, Outcome& outcome) {
  const auto& victim = eviction.victim;
  const bool stuck = outcome.is_stuck(victim.object);
  // One that is still fragmented keeps its age, and so is looked at again once it has come to rest.
  const bool is_tidy =
      rewrite == Rewrite::kGladly || !victim.destage ||
      count_breaks(extents_of(use_.catalog, victim.object, Layer::kPrimary)) <= eviction.tolerable_breaks;
  std::optional<Object> object;
  repeat(use_.catalog, uint32_t{0}, [&](Transaction& txn, uint32_t& dropped_to) {
    const std::optional<Object> before = object = txn.objects().find(victim.object);
    if (!before) return false;
    dropped_to = victim.demote ? txn.extents().cut_front(*object, Layer::kCache, dropped_to, kObjectBytes)
                               : kObjectBytes;
    if (victim.destage && object->mirrored_bytes == 0 && is_tidy) object->written_at.reset();
    // One that cannot move goes to the back of both queues.
    use_.hot_tier(txn).save(*before, *object,
                            stuck && object->mirrored_bytes != 0 ? Touch::kWritten : Touch::kNone);
    return dropped_to != kObjectBytes;
  });
  if (!object) return;
  if (victim.destage && eviction.was.mirrored_bytes != 0 && !stuck) ++use_.activity.destages;
  if (!victim.demote || eviction.was.hot_raw_bytes() == 0 || object->hot_raw_bytes() != 0) return;
  ++use_.activity.demotes;
  ++outcome.demoted;
}

std::vector<Destager::Eviction> Destager::look_up(const std::vector<Victim>& victims) {
  return collect_from<Eviction>(
      use_.catalog, victims, [&](Transaction& txn, Victim victim, std::vector<Eviction>& found) {
        const std::optional<Object> object = txn.objects().find(victim.object);
        if (!object) return;
        const Policy policy = txn.inodes().get(object->inode).policy;
        victim.demote = victim.demote || policy.pin == Pin::kCold;
        Space& space = use_.space(txn);
        // Small members cut even an object written in one go into several stripes.
        found.push_back({victim, *object, space.can_code(policy.redundancy),
                         kTolerableBreaks + object->data_bytes() / space.longest_shard(StripeKind::kCoded)});
      });
}

// How much an object adds to a step is known only once it is planned: a few new bytes may have it all
// rewritten.
void Destager::destage_step(std::span<const Eviction> evictions, Rewrite rewrite, Outcome& outcome) {
  const uint64_t step_bytes =
      use_.catalog.transact([&](Transaction& txn) { return use_.mover.step_bytes(txn); });
  Destaging destaging;
  std::vector<MoveRange> ranges;
  size_t taken = 0;
  for (uint64_t bytes = 0; taken < evictions.size() && bytes <= step_bytes; ++taken) {
    const Eviction& eviction = evictions[taken];
    if (!eviction.can_code) {
      outcome.waiting.insert(eviction.victim.object);
      continue;
    }
    if (!eviction.victim.demote) destaging.keep_copy_of(eviction.victim.object);
    for (const MoveRange& range : plan(eviction, rewrite, step_bytes)) {
      ranges.push_back(range);
      bytes += std::min<uint64_t>(range.to - range.from, eviction.was.data_bytes());
    }
  }
  use_.mover.move(std::move(ranges), destaging, outcome);
  for (const Eviction& eviction : evictions.first(taken)) finish(eviction, rewrite, outcome);
  outcome.destages_tried += taken;
}

Destager::Outcome Destager::evict(const std::vector<Victim>& victims, Rewrite rewrite) {
  Outcome outcome;
  std::vector<Eviction> destages;
  // Dropping a copy needs no room, so it comes before any error for lack of it.
  for (const Eviction& eviction : look_up(victims))
    eviction.victim.destage ? destages.push_back(eviction) : finish(eviction, rewrite, outcome);
  while (outcome.destages_tried < destages.size())
    destage_step(std::span(destages).subspan(outcome.destages_tried), rewrite, outcome);
  return outcome;
}

Destager::Outcome Destager::destage_first(const std::vector<Victim>& victims, Rewrite rewrite) {
  Outcome outcome;
  destage_step(look_up(victims), rewrite, outcome);
  return outcome;
}

}  // namespace terrace
