#include "tiering/moves/mover.h"

#include <algorithm>
#include <future>
#include <map>
#include <tuple>
#include <utility>

#include "tiering/base/turn.h"
#include "tiering/catalog/slices.h"
#include "tiering/moves/clones.h"
#include "tiering/moves/switchover.h"

namespace terrace {
namespace {

// Enough that batches mostly overlap, and few enough that a step ends within seconds.
constexpr uint64_t kBatchesPerStep = 6;
// A smaller batch would make a stripe of hardly more than headers.
constexpr uint64_t kLeastBatchBytes = 64 * kKiB;

[[noreturn]] void fail_for_room() { fail(ENOSPC, "no room to move data: delete files, or add a disk"); }

uint64_t room_for(Space& space, const Target& target) {
  const uint64_t room = space.room_to_move(target.redundancy);
  if (target.kind == StripeKind::kCoded) return room;
  return std::min(room / (target.redundancy + 1),
                  target.kind == StripeKind::kColumn
                      ? space.column_room(target.redundancy, kReserveKeptFromColumns)
                      : room);
}

}  // namespace

// The batches of one move that have the same target.
class Mover::Convoy {
 public:
  struct Plan {
    std::deque<MoveRange> ranges;  // without holes, and in the order in which they are to lie
    std::set<StripeId> stripes;    // where they lie now
    bool has_clones = false;
  };

  Convoy(Mover& mover, const MovePurpose& purpose, const Target& target, Plan plan, MoveOutcome& outcome)
      : use_(mover.use_),
        traffic_(mover.traffic_),
        purpose_(purpose),
        target_(target),
        planned_stripes_(std::move(plan.stripes)),
        most_batches_(plan.has_clones ? 1 : kBatchesInMemory),
        rest_(std::move(plan.ranges)),
        outcome_(outcome) {
    for (const MoveRange& range : rest_) bytes_left_ += range.to - range.from;
  }

  // After an error it starts no more batches, and ends those that are under way.
  void run() {
    std::deque<std::unique_ptr<Batch>> under_way;
    while (!under_way.empty() || (!rest_.empty() && !failure_)) {
      try {
        const bool wants_more =
            !rest_.empty() && !failure_ &&
            (under_way.empty() || (under_way.size() < most_batches_ && use_.members.are_unused()));
        std::unique_ptr<Batch> batch = !wants_more         ? nullptr
                                       : under_way.empty() ? await_admission()
                                                           : try_admission(false);
        if (batch) {
          start(*batch);
          // Going on would use up the reserve, before the old places have been freed.
          if (under_way.emplace_back(std::move(batch))->takes_all_room && !rest_.empty()) fail_for_room();
        } else {
          batch = std::move(under_way.front());
          under_way.pop_front();
          collect(*batch);
        }
      } catch (const Error& error) {
        if (!failure_) failure_ = error;
      }
    }
    if (failure_) throw Error(*failure_);
  }

 private:
  struct Batch {
    std::vector<MoveRange> ranges;
    bool takes_all_room = false;
    AtExit admission;
    MoveOutcome outcome;
    std::future<bool> found_fit_place;  // last, because its end waits for the batch
  };

  // So many bytes from the front; if `whole`, rather a few more than a part of a range.
  std::vector<MoveRange> front(uint64_t bytes, bool whole) const {
    std::vector<MoveRange> taken;
    for (auto next = rest_.begin(); bytes != 0 && next != rest_.end(); ++next) {
      MoveRange& range = taken.emplace_back(*next);
      if (!whole) range.to = static_cast<uint32_t>(std::min<uint64_t>(range.to, range.from + bytes));
      bytes = minus(bytes, range.to - range.from);
    }
    return taken;
  }

  // Null if the batches that are under way leave too little. A move that has none of them is `idle`, and
  // gets a small batch even if memory is taken, so that a writer's remedy waits for no other work.
  std::unique_ptr<Batch> try_admission(bool idle) {
    const uint64_t usual = use_.members.batch_bytes();
    const uint64_t largest = usual + std::min<uint64_t>(usual / 8, kObjectBytes);
    const uint64_t room =
        use_.catalog.transact([&](Transaction& txn) { return room_for(use_.space(txn), target_); });
    const uint64_t others = traffic_.bytes();
    // Batches of equal size leave no small rest, which would make a stripe of its own.
    uint64_t bytes = divide_up(bytes_left_, divide_up(bytes_left_, largest));
    if (others != 0) {
      const uint64_t batches = use_.members.are_unused() ? kBatchesInMemory : 1;
      const uint64_t memory = minus(batches * (largest + kObjectBytes), others);
      if (room <= others + bytes || (!idle && memory < bytes)) return nullptr;
      bytes = std::min(bytes, std::max(memory, usual / 4));
    }
    if (room < std::min(bytes, kLeastBatchBytes)) fail_for_room();
    auto batch = std::make_unique<Batch>();
    batch->takes_all_room = room <= bytes;
    batch->ranges = front(std::min(bytes, room), !batch->takes_all_room && usual >= kObjectBytes);
    std::set<ObjectId> objects;
    bytes = 0;
    for (const MoveRange& range : batch->ranges) {
      objects.insert(objects.end(), range.object);
      bytes += range.to - range.from;
    }
    batch->admission = traffic_.admit(this, std::move(objects), bytes, others);
    return batch->admission ? std::move(batch) : nullptr;
  }

  std::unique_ptr<Batch> await_admission() {
    while (true) {
      const uint64_t heard = traffic_.batch_ended().rings();
      if (std::unique_ptr<Batch> batch = try_admission(true)) return batch;
      traffic_.batch_ended().await_ring_after(heard);
    }
  }

  void start(Batch& batch) {
    for (const MoveRange& range : batch.ranges) {
      bytes_left_ -= range.to - range.from;
      rest_.front().from = range.to;
      if (rest_.front().from == rest_.front().to) rest_.pop_front();
    }
    // Without a thread of its own, it is carried when its outcome is wanted.
    const bool has_thread = use_.members.environment().execution == Execution::kThreads &&
                            !batch.takes_all_room && (!rest_.empty() || has_started_any_);
    has_started_any_ = true;
    batch.found_fit_place =
        std::async(has_thread ? std::launch::async | std::launch::deferred : std::launch::deferred,
                   [this, &batch, errand = OnErrand::current()] {
                     const OnErrand on_errand(errand);
                     const AtExit admission = std::move(batch.admission);
                     return deliver(load(batch), batch.outcome);
                   });
  }

  void collect(Batch& batch) {
    const AtExit tally([&] {
      outcome_.moved_bytes += batch.outcome.moved_bytes;
      outcome_.unreadable.merge(batch.outcome.unreadable);
      outcome_.waiting.merge(batch.outcome.waiting);
      outcome_.written.merge(batch.outcome.written);
    });
    if (batch.found_fit_place.get()) return;
    rest_.insert(rest_.end(), batch.ranges.begin(), batch.ranges.end());
    for (const MoveRange& range : std::exchange(rest_, {})) outcome_.waiting.insert(range.object);
  }

  // Since the move was planned, these bytes have been coded, or given more parity than it would leave them.
  bool is_overtaken(const MoveSource& from) const {
    if (target_.kind == StripeKind::kCached) return false;
    const Stripe& stripe = *from.source.primary.stripe;
    return (!stripe.hot() && !planned_stripes_.contains(from.source.stripe)) ||
           std::min(stripe.geometry.m, from.target->redundancy) > target_.redundancy;
  }

  // Looks the bytes up again, since they may have moved meanwhile, and reads them.
  Cargo load(Batch& batch) {
    const TurnLock turn(reading_);
    const AtExit pin = use_.pins.pin();
    Cargo cargo{find_move_sources(use_.catalog, use_.space, batch.ranges, purpose_)};
    for (const MoveSource& source : cargo.sources) {
      if (!source.target) batch.outcome.waiting.insert(source.object);
    }
    std::erase_if(cargo.sources,
                  [&](const MoveSource& source) { return !source.target || is_overtaken(source); });
    if (!is_hot(target_.kind)) cargo.relying = drop_repeats(use_.catalog, use_.space, cargo.sources);
    cargo.read(use_.members, use_.reader, use_.stopping);
    if (!cargo.unreadable.empty()) cargo.unreadable.insert(cargo.relying.begin(), cargo.relying.end());
    return cargo;
  }

  // False if the disks give no fit place.
  bool deliver(Cargo cargo, MoveOutcome& outcome) {
    outcome.unreadable.merge(cargo.unreadable);
    // The bytes keep the parity that they have, unless they now ask for less.
    uint32_t parity = 0;
    for (const MoveSource& from : cargo.sources)
      parity = std::max(parity, from.source.primary.stripe->geometry.m);
    parity = target_.kind == StripeKind::kCached ? 0 : std::min(parity, target_.redundancy);
    if (use_.catalog.transact(
            [&](Transaction& txn) { return use_.space(txn).parity_for(target_.redundancy); }) < parity)
      return false;

    TurnLock turn(writing_);
    const Deposit deposit = use_.depositor.write(std::move(cargo.pieces), target_, Lane::kBackground);
    turn.unlock();
    cargo.memory.reset();
    for (const Placed& placed : deposit.placed) outcome.written.insert(placed.stripe);
    const Switchover switchover{use_.catalog, use_.committer, use_.space,    use_.hot_tier,
                                purpose_,     target_,        cargo.sources, parity};
    const Switchover::Result result = switchover.apply(deposit.placed);
    outcome.moved_bytes += result.bytes;
    use_.activity.moved_bytes += result.bytes;
    const bool has_riders =
        !is_hot(target_.kind) && std::ranges::any_of(cargo.sources, &MoveSource::is_shared);
    const bool riders_fit =
        !has_riders || !switch_riders(switchover, deposit.placed, cargo.relying).met_unfit_stripe;
    return riders_fit && !result.met_unfit_stripe;
  }

  const Uses& use_;
  Traffic& traffic_;
  const MovePurpose& purpose_;
  const Target target_;
  const std::set<StripeId> planned_stripes_;
  // A second one might read bytes that are about to ride along with the first.
  const size_t most_batches_;
  // One batch reads while another writes.
  Turn reading_;
  Turn writing_;

  // The batches' threads use none of these.
  std::deque<MoveRange> rest_;
  uint64_t bytes_left_ = 0;
  bool has_started_any_ = false;
  std::optional<Error> failure_;
  MoveOutcome& outcome_;
};

void Mover::move(std::vector<MoveRange> ranges, const MovePurpose& purpose, MoveOutcome& outcome) {
  // Each range takes about a kibibyte of memory while it moves, and a batch of tiny files would have 150,000.
  constexpr size_t kRangesAtOnce = 32'768;
  ranges = without_overlaps(std::move(ranges));  // a walk meets a file twice if it is renamed meanwhile
  for (std::span<const MoveRange> rest = ranges; !rest.empty();) {
    const std::span<const MoveRange> some = rest.first(std::min(rest.size(), kRangesAtOnce));
    rest = rest.subspan(some.size());
    move_together({some.begin(), some.end()}, purpose, outcome);
  }
}

void Mover::move_together(const std::vector<MoveRange>& ranges, const MovePurpose& purpose,
                          MoveOutcome& outcome) {
  std::vector<MoveSource> sources = find_move_sources(use_.catalog, use_.space, ranges, purpose);
  // A directory's files lie together, and each file in order, also one that has just been renamed.
  std::map<InodeId, InodeId> directories;
  for (MoveSource& one : sources)
    one.directory = directories.try_emplace(one.inode, one.directory).first->second;
  std::ranges::sort(sources, {}, [](const MoveSource& one) {
    return std::tuple(one.directory, one.inode, one.part, one.source.offset);
  });
  std::map<Target, Convoy::Plan> by_target;
  for (const MoveSource& one : std::exchange(sources, {})) {
    if (!one.target) {
      outcome.waiting.insert(one.object);
      continue;
    }
    by_target[*one.target].stripes.insert(one.source.stripe);
    by_target[*one.target].has_clones |= one.is_shared;
    std::deque<MoveRange>& ordered = by_target[*one.target].ranges;
    if (ordered.empty() || ordered.back().object != one.object || ordered.back().to != one.source.offset)
      ordered.push_back({one.object, one.source.offset});
    ordered.back().to = one.end();
  }
  for (auto& [target, plan] : by_target) Convoy(*this, purpose, target, std::move(plan), outcome).run();
}

MoveOutcome Mover::move(std::vector<MoveRange> ranges, const MovePurpose& purpose) {
  MoveOutcome outcome;
  move(std::move(ranges), purpose, outcome);
  return outcome;
}

uint64_t Mover::step_bytes(Transaction& txn) const {
  Space& space = use_.space(txn);
  const uint64_t most = kBatchesPerStep * use_.members.batch_bytes();
  return std::max(std::min(space.room_to_move(space.highest_redundancy()) / 2, most), 2 * kLeastBatchBytes);
}

uint64_t Mover::batch_bytes(Transaction& txn) const {
  return std::min(step_bytes(txn), use_.members.batch_bytes());
}

bool Mover::has_ample_room(Transaction& txn) const {
  Space& space = use_.space(txn);
  return space.coded_room(space.highest_redundancy()) >= 4 * kBatchesPerStep * use_.members.batch_bytes();
}

std::vector<MoveRange> ranges_in(Catalog& catalog, StripeId stripe, Layer layer) {
  std::vector<MoveRange> ranges;
  for (const Extent& extent : extents_in(catalog, stripe)) {
    if (extent.layer == layer) ranges.push_back({extent.object, extent.offset, extent.end()});
  }
  return ranges;
}

}  // namespace terrace
