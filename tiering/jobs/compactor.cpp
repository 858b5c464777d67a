#include "tiering/jobs/compactor.h"

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "tiering/catalog/slices.h"
#include "tiering/jobs/curfew.h"
#include "tiering/moves/cached_copies.h"
#include "tiering/moves/stragglers.h"

namespace terrace {
namespace {

// Routine compaction starts when this share of the pool's data is dead, in percent. With the dead bytes of
// fuller stripes, and the shards' own needs, the members then hold up to a fifth more than the data needs.
constexpr uint64_t kDeadPercent = 9;
constexpr size_t kMostCandidates = 128;

// For frames. Those whose files no longer ask for compression are left to the PolicyApplier, which expands
// them only while there is room.
class KeepingFrames final : public Repacking {
 public:
  explicit KeepingFrames(Compression level) : Repacking(Tier::kCoded), level_(level) {}

  std::optional<Target> target(Space& space, const Policy& policy) const override {
    Policy kept = policy;
    if (kept.compression == 0) kept.compression = level_;
    return Repacking::target(space, kept);
  }

 private:
  Compression level_;
};

struct HeldBytes {
  uint64_t coded = 0;
  uint64_t hot = 0;
  uint64_t hot_live = 0;
};

HeldBytes held_bytes(const Ledger& ledger) {
  HeldBytes held;
  for (const auto& [key, raw] : ledger.by_key(Account::kShapeRawBytes)) {
    const Shape shape = Shape::of(key);
    held.coded += shape.coded_room_in(raw);
    if (is_hot(shape.kind)) {
      held.hot += raw;
      held.hot_live += ledger.get(Account::kShapeLiveBytes, key);
    }
  }
  return held;
}

// A new coded stripe has headers and padding of its own. Without a clear gain, compaction would never end.
bool is_worth_rewriting(Space& space, const std::vector<StripePtr>& stripes, Urgency urgency) {
  uint64_t held = 0;
  uint64_t live = 0;
  std::set<uint32_t> redundancies;
  for (const StripePtr& stripe : stripes) {
    held += stripe->held_bytes();
    live += stripe->live_bytes;
    redundancies.insert(stripe->redundancy);
  }
  const uint64_t widest = std::min<uint64_t>(space.members().size(), kMaxDataShards);
  const uint64_t headers = redundancies.size() * widest * kBlockBytes;
  if (urgency == Urgency::kSpace) return held > live + std::max(space.coding_overhead(live), 2 * headers);
  return held > live + live / 12 + 3 * headers;
}

// The Mover counts bytes before they are compressed.
uint64_t moved_for(const Stripe& stripe) {
  return stripe.has_frames ? std::max(stripe.primary_bytes, stripe.live_bytes) : stripe.live_bytes;
}

// The columns that it has emptied are freed only once they have left their groups.
bool is_ahead_of_grouper(Transaction& txn, Space& space) {
  return !space.has_room_to_rewrite(space.highest_redundancy()) &&
         !txn.stripes().groups().with_dead_columns({}, 1).empty();
}

// A column must leave its group first, which takes reading the others.
bool can_be_freed(const Members& members, Transaction& txn, const Stripe& stripe) {
  return stripe.group == StripeId{} || (spare_shards(members, *txn.stripes().get(stripe.group)) >= 0 &&
                                        txn.stripes().losses(stripe.group).empty());
}

// The bytes go to their files' homes, and as a rule that is where a column is.
bool is_within_curfew(const Curfew& curfew, const Stripe& stripe) {
  if (curfew.stops_all() || !curfew.lets_read(stripe)) return false;
  if (stripe.hot()) return curfew.lets_mirror();
  const FileLayout layout = stripe.is_whole() ? FileLayout::kWhole : FileLayout::kStriped;
  return curfew.lets_code(
      {.policy = {.redundancy = stripe.redundancy, .layout = layout}, .home = stripe.shards.front().disk});
}

}  // namespace

// These two give the emptiest first, and none that is futile.
std::vector<StripeFill> Compactor::find_sparse(std::initializer_list<StripeKind> kinds, uint32_t fill_below) {
  std::vector<StripeFill> all;
  for (const StripeKind kind : kinds) {
    const std::vector<StripeFill> of_kind = collect<StripeFill>(
        use_.catalog, StripeFill{},
        [&](Transaction& txn, StripeFill& cursor, std::vector<StripeFill>& found) {
          const std::vector<StripeFill> some = txn.stripes().sparse(kind, cursor, txn.portion());
          for (const StripeFill& one : some) {
            if (one.percent >= fill_below || found.size() == kMostCandidates) return false;
            if (!txn.stripes().is_futile(one.id)) found.push_back(one);
            cursor = one;
          }
          return !some.empty();
        });
    all.insert(all.end(), of_kind.begin(), of_kind.end());
  }
  std::ranges::sort(all);
  return all;
}

// No index has these, so it goes through all stripes.
std::vector<StripeFill> Compactor::find_nearly_full() {
  std::set<StripeFill> emptiest;
  for (std::optional<StripeId> cursor = StripeId{}; cursor;) {
    use_.catalog.transact([&](Transaction& txn) {
      const std::vector<StripeFill> some = txn.stripes().coded_fills(*cursor, 4 * txn.portion());
      for (const StripeFill& one : some) {
        if (one.percent < kFullestCompactedFill && !txn.stripes().is_futile(one.id)) emptiest.insert(one);
        if (emptiest.size() > kMostCandidates) emptiest.erase(std::prev(emptiest.end()));
      }
      cursor = some.empty() ? std::nullopt : std::optional(some.back().id);
    });
  }
  return {emptiest.begin(), emptiest.end()};
}

std::vector<StripePtr> Compactor::choose(const std::vector<StripeFill>& candidates, Urgency urgency) {
  const std::vector<StripePtr> usable = collect_from<StripePtr>(
      use_.catalog, candidates, [&](Transaction& txn, const StripeFill& one, std::vector<StripePtr>& found) {
        const StripePtr stripe = txn.stripes().find(one.id);
        const bool in_use = use_.open_stripes.is_held(one.id) ||
                            (urgency != Urgency::kSpace && use_.open_stripes.is_waiting(one.id));
        if (stripe && stripe->live_bytes != 0 && !stripe->untidy && !in_use &&
            can_be_freed(use_.members, txn, *stripe) &&
            is_within_curfew(Curfew(txn, use_.space(txn), urgency), *stripe))
          found.push_back(stripe);
      });
  return use_.catalog.transact([&](Transaction& txn) {
    std::vector<StripePtr> chosen;
    uint64_t bytes = 0;
    const uint64_t batch = use_.mover.batch_bytes(txn);
    for (const StripePtr& stripe : usable) {
      // Small stripes that gain nothing by themselves must not keep a large one from its turn.
      if (!chosen.empty() && bytes + moved_for(*stripe) > batch &&
          (stripe->hot() || bytes > batch || is_worth_rewriting(use_.space(txn), chosen, urgency))) {
        break;
      }
      chosen.push_back(stripe);
      bytes += moved_for(*stripe);
    }
    return chosen;
  });
}

void Compactor::note_tried(const std::vector<StripeId>& stripes) {
  for_each(use_.catalog, stripes, [](Transaction& txn, StripeId id) {
    const StripePtr stripe = txn.stripes().find(id);
    if (stripe && stripe->live_bytes != 0 && stripe->fill_percent() < kFullestCompactedFill)
      txn.stripes().mark_futile(id);
  });
}

void Compactor::move_out(const std::vector<StripePtr>& stripes, Layer layer, const MovePurpose& purpose) {
  std::vector<MoveRange> ranges;
  for (const StripePtr& stripe : stripes)
    std::ranges::copy(ranges_in(use_.catalog, stripe->id, layer), std::back_inserter(ranges));
  MoveOutcome outcome;
  const auto take_stock = [&] {
    use_.activity.compacted_bytes += outcome.moved_bytes;
    note_tried({outcome.written.begin(), outcome.written.end()});
  };
  try {
    use_.mover.move(std::move(ranges), purpose, outcome);

    if (layer == Layer::kPrimary)
      move_stragglers(use_.catalog, use_.mover, ids_of(stripes), purpose, outcome);
  } catch (const Error&) {
    take_stock();
    throw;
  }
  take_stock();
}

bool Compactor::rewrite(const std::vector<StripePtr>& stripes, Urgency urgency) {
  if (!use_.catalog.transact(
          [&](Transaction& txn) { return is_worth_rewriting(use_.space(txn), stripes, urgency); }))
    return false;
  const bool policies_wait =
      use_.catalog.transact([](Transaction& txn) { return txn.policies().queue_length() != 0; });
  std::map<Compression, std::vector<StripePtr>> by_level;
  for (const StripePtr& stripe : stripes)
    by_level[policies_wait && stripe->has_frames ? stripe->compression : Compression{0}].push_back(stripe);
  for (const auto& [level, some] : by_level) move_out(some, Layer::kPrimary, KeepingFrames(level));
  note_tried(ids_of(stripes));
  return true;
}

bool Compactor::compact_coded(Urgency urgency) {
  if (urgency != Urgency::kSpace) {
    const bool due = use_.members.domains_away() == 0 && use_.catalog.transact([](Transaction& txn) {
      return 100 * txn.ledger().get(Account::kReclaimableBytes) >
             kDeadPercent * held_bytes(txn.ledger()).coded;
    });
    return due &&
           rewrite(choose(find_sparse({StripeKind::kCoded, StripeKind::kColumn}, kRoutinelyCompactedFill),
                          urgency),
                   urgency);
  }
  if (rewrite(choose(find_sparse({StripeKind::kCoded, StripeKind::kColumn}, kSparseFill), urgency), urgency))
    return true;
  const auto [version, overdrawn] = use_.catalog.transact([&](Transaction& txn) {
    return std::pair(txn.ledger().version(), use_.space(txn).outlook().overdrawn());
  });
  if (version == searched_in_vain_at_ || !overdrawn) return false;
  if (rewrite(choose(find_nearly_full(), urgency), urgency)) return true;
  searched_in_vain_at_ = version;
  return false;
}

// For what holes cannot give back: the padding of small commits, and all on members without holes.
bool Compactor::compact_hot(Urgency urgency) {
  // Both copies of every live byte are written again, so at least as much must be dead.
  constexpr uint32_t kFillBelow = 50;
  constexpr uint64_t kLeastGainBytes = 256 * kKiB;
  const bool due = urgency == Urgency::kSpace || use_.catalog.transact([&](Transaction& txn) {
    const HeldBytes held = held_bytes(txn.ledger());
    const uint64_t tolerable =
        std::min(use_.space(txn).hot_size() / 4, (held.hot + held.coded) * kDeadPercent / 100);
    return minus(held.hot, held.hot_live) > std::max(kMiB, tolerable);
  });
  if (!due) return false;
  const std::vector<StripePtr> stripes =
      choose(find_sparse({StripeKind::kMirrored, StripeKind::kCached}, kFillBelow), urgency);
  uint64_t gain = 0;
  for (const StripePtr& stripe : stripes) gain += minus(stripe->held_bytes(), stripe->live_bytes);
  if (gain < kLeastGainBytes) return false;
  for (const StripePtr& stripe : stripes) use_.open_stripes.close(stripe->id);
  move_out(stripes, Layer::kPrimary, Repacking(Tier::kHot));
  move_out(stripes, Layer::kCache, Recopying());
  note_tried(ids_of(stripes));
  return true;
}

bool Compactor::step(Urgency urgency) {
  if (urgency != Urgency::kSpace &&
      use_.catalog.transact([&](Transaction& txn) { return is_ahead_of_grouper(txn, use_.space(txn)); }))
    return false;
  const uint64_t epoch = use_.members.roster()->epoch;
  const bool policy_waits_for_room = use_.catalog.transact([&](Transaction& txn) {
    if (tried_in_epoch_ != epoch) txn.stripes().forget_futile();
    Space& space = use_.space(txn);
    return use_.members.domains_away() == 0 && txn.policies().queue_length() != 0 &&
           (!space.has_room_to_rewrite(space.highest_redundancy()) || space.outlook().overdrawn());
  });
  tried_in_epoch_ = epoch;
  return compact_coded(policy_waits_for_room ? Urgency::kSpace : urgency) || compact_hot(urgency);
}

}  // namespace terrace
