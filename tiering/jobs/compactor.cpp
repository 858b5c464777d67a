#include "tiering/jobs/compactor.h"

#include <set>
#include <utility>

#include "tiering/jobs/tier_moves.h"

namespace terrace {
namespace {

// Compaction starts when this share of the pool's data is dead, in percent.
constexpr uint64_t kDeadPercent = 12;

}  // namespace

Compactor::Totals Compactor::totals() const {
  Totals totals;
  const Ledger& ledger = store_.catalog.ledger();
  for (const auto& [key, raw] : ledger.by_key(Account::kShapeRawBytes)) {
    const Shape shape = Shape::of(key);
    if (shape.kind == StripeKind::kCoded) {
      totals.coded_held += raw / (shape.k + shape.m) * shape.k;
    } else {
      totals.hot_held += raw;
      totals.hot_live += ledger.get(Account::kShapeLiveBytes, key);
    }
  }
  return totals;
}

std::vector<StripePtr> Compactor::choose(bool hot, uint32_t fill_below, Urgency urgency) {
  constexpr size_t kStripesAtOnce = 128;
  const uint64_t epoch = store_.members.roster()->epoch;
  if (std::exchange(tried_in_epoch_, epoch) != epoch) tried_.clear();
  std::vector<StripePtr> chosen;
  uint64_t bytes = 0;
  const uint64_t batch = destage_batch_bytes(store_);
  for (const StripeId id : store_.catalog.stripes().sparse(hot, kStripesAtOnce + tried_.size())) {
    const StripePtr stripe = store_.catalog.stripes().get(id);
    if (stripe->fill_percent() >= fill_below || (!chosen.empty() && bytes + stripe->live_bytes > batch))
      break;
    const bool in_use =
        store_.open_stripes.is_held(id) || (urgency != Urgency::kSpace && store_.open_stripes.is_waiting(id));
    if (tried_.contains(id) && tried_[id] != stripe->live_bytes) tried_.erase(id);
    if (stripe->live_bytes == 0 || stripe->untidy || in_use || tried_.contains(id)) continue;
    chosen.push_back(stripe);
    bytes += stripe->live_bytes;
  }
  return chosen;
}

void Compactor::note_tried(StripeId id) {
  const StripePtr stripe = store_.catalog.stripes().find(id);
  if (stripe && stripe->live_bytes != 0 && stripe->fill_percent() < kSparseFill)
    tried_[id] = stripe->live_bytes;
}

void Compactor::move(Catalog::Lock& lock, const std::vector<Move>& moves, const MoveOrder& order) {
  const Ledger& ledger = store_.catalog.ledger();
  Activity& activity = store_.hot_tier.activity();
  const uint64_t last_stripe = ledger.get(Account::kLastStripe);
  const uint64_t moved = activity.moved_bytes;
  const auto take_stock = [&] {
    activity.compacted_bytes += activity.moved_bytes - moved;
    for (uint64_t id = last_stripe + 1; id <= ledger.get(Account::kLastStripe); ++id)
      note_tried(StripeId{id});
  };
  try {
    move_ranges(store_, lock, moves, order);
  } catch (const Error&) {
    take_stock();
    throw;
  }
  take_stock();
}

bool Compactor::compact_coded(Catalog::Lock& lock, Urgency urgency) {
  const uint64_t dead = store_.catalog.ledger().get(Account::kReclaimableBytes);
  if (urgency != Urgency::kSpace &&
      (100 * dead <= kDeadPercent * totals().coded_held || store_.members.domains_away() != 0))
    return false;
  const std::vector<StripePtr> stripes =
      choose(false, urgency == Urgency::kSpace ? kSparseFill : 100 - kDeadPercent, urgency);
  uint64_t held = 0;
  uint64_t live = 0;
  std::set<uint32_t> redundancies;
  for (const StripePtr& stripe : stripes) {
    held += stripe->held_bytes();
    live += stripe->live_bytes;
    redundancies.insert(stripe->redundancy);
  }
  // A new stripe has headers and padding of its own. Without a clear gain this would never end.
  const uint64_t widest = std::min<uint64_t>(store_.space.members().size(), kMaxDataShards);
  if (held <= live + live / 12 + redundancies.size() * widest * 3 * kBlockBytes) return false;

  std::vector<Move> moves;
  for (const StripePtr& stripe : stripes) {
    const std::vector<Move> out = moves_out_of(store_.catalog, stripe->id);
    moves.insert(moves.end(), out.begin(), out.end());
  }
  move(lock, moves, {});
  for (const StripePtr& stripe : stripes) note_tried(stripe->id);
  return true;
}

// For what holes cannot give back: the padding of small commits, and all on members without holes.
bool Compactor::compact_hot(Catalog::Lock& lock, Urgency urgency) {
  const Totals all = totals();
  const uint64_t dead = minus(all.hot_held, all.hot_live);
  const bool due = dead > std::max(kMiB, std::min(store_.space.hot_size() / 4,
                                                  (all.hot_held + all.coded_held) * kDeadPercent / 100));
  if (!due && urgency != Urgency::kSpace) return false;
  const std::vector<StripePtr> stripes = choose(true, 50, urgency);
  std::map<Layer, std::vector<Move>> moves;
  uint64_t gain = 0;
  for (const StripePtr& stripe : stripes) gain += stripe->held_bytes() - stripe->live_bytes;
  if (gain < 256 * kKiB) return false;
  for (const StripePtr& stripe : stripes) {
    store_.open_stripes.close(stripe->id);
    for (const Extent& extent : store_.catalog.extents().in_stripe(stripe->id)) {
      moves[extent.layer].push_back({extent.object, extent.offset, extent.end()});
    }
  }
  move(lock, moves[Layer::kPrimary], {.kind = StripeKind::kMirrored});
  move(lock, moves[Layer::kCache], {.kind = StripeKind::kCached, .recopies = true});
  for (const StripePtr& stripe : stripes) note_tried(stripe->id);
  return true;
}

bool Compactor::step(Catalog::Lock& lock, Urgency urgency) {
  return compact_coded(lock, urgency) || compact_hot(lock, urgency);
}

}  // namespace terrace
