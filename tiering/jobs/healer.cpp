#include "tiering/jobs/healer.h"

#include <algorithm>
#include <utility>

#include "tiering/catalog/slices.h"
#include "tiering/moves/stragglers.h"

namespace terrace {
namespace {

constexpr size_t kStripesHealedAtOnce = 64;

// Goes on with less parity than the policy asks for, because that is still more than the bytes have.
class Reprotecting final : public Repacking {
 public:
  using Repacking::Repacking;
  std::optional<Target> target(Space& space, const Policy& policy) const override {
    return best_target(space, policy);
  }
};

}  // namespace

bool Healer::repair_damaged() {
  const std::vector<StripeId> batch =
      first_batch(stripes_by(use_.catalog, &StripeTable::damaged, damaged_cursor_, kStripesHealedAtOnce),
                  use_.members.batch_bytes());
  if (batch.empty()) return false;
  damaged_cursor_ = batch.back();
  use_.repairer.repair(batch);
  return true;
}

bool Healer::restore_protection() {
  std::vector<StripePtr> weak =
      stripes_by(use_.catalog, &StripeTable::underprotected, underprotected_cursor_, kStripesHealedAtOnce);
  weak.resize(first_batch(weak, use_.members.batch_bytes() / 2).size());
  std::map<Tier, std::vector<MoveRange>> ranges;
  std::map<Tier, std::vector<StripeId>> emptied;
  StripeId reached = underprotected_cursor_;
  for (const StripePtr& stripe : weak) {
    if (use_.catalog.transact([&](Transaction& txn) {
          return use_.space(txn).parity_for(stripe->redundancy);
        }) > stripe->geometry.m) {
      if (!use_.open_stripes.close(stripe->id)) break;
      std::ranges::copy(ranges_in(use_.catalog, stripe->id), std::back_inserter(ranges[tier_of(*stripe)]));
      emptied[tier_of(*stripe)].push_back(stripe->id);
    }
    reached = stripe->id;
  }
  for (const auto& [tier, some] : ranges) {
    MoveOutcome outcome = use_.mover.move(some, Reprotecting(tier));
    move_stragglers(use_.catalog, use_.mover, emptied[tier], Reprotecting(tier), outcome);
  }
  return std::exchange(underprotected_cursor_, reached) != reached;
}

bool Healer::step(Urgency /*urgency*/) {
  // What could not be healed is tried again this often, even if no disk has come or gone.
  constexpr Duration kPassEvery = std::chrono::hours(6);
  const uint64_t epoch = use_.members.roster()->epoch;
  const Duration now = use_.members.environment().clock.steady();
  if (std::exchange(epoch_, epoch) != epoch || now >= next_pass_at_) {
    damaged_cursor_ = underprotected_cursor_ = {};
    next_pass_at_ = now + kPassEvery;
  }
  try {
    for_each(use_.catalog, use_.reader.take_suspects(),
             [&](Transaction& txn, ShardName name) { use_.repairer.mark_damaged(txn, name); });
    if (const std::optional<StripeId> marked = use_.repairer.take_lowest_marked())
      damaged_cursor_ = std::min(damaged_cursor_, StripeId{number(*marked) - 1});
    return repair_damaged() || restore_protection();
  } catch (const Error&) {
    next_pass_at_ = {};
    throw;
  }
}

}  // namespace terrace
