#include "tiering/moves/mover.h"

#include <algorithm>
#include <future>
#include <map>
#include <tuple>
#include <utility>

#include "tiering/catalog/slices.h"
#include "tiering/moves/switchover.h"

namespace terrace {
namespace {

// Enough that reading mostly overlaps with writing, and few enough that a step ends within seconds.
constexpr uint64_t kBatchesPerStep = 6;
// A smaller batch would make a stripe of hardly more than headers.
constexpr uint64_t kLeastBatchBytes = 64 * kKiB;

[[noreturn]] void fail_for_room() { fail(ENOSPC, "no room to move data: delete files, or add a disk"); }

// A walk meets a file twice if it is renamed meanwhile, and no byte may be switched twice.
std::vector<MoveRange> without_overlaps(std::vector<MoveRange> ranges) {
  std::ranges::sort(ranges, {}, [](const MoveRange& range) { return std::pair(range.object, range.from); });
  std::vector<MoveRange> merged;
  for (const MoveRange& range : ranges) {
    if (merged.empty() || merged.back().object != range.object || merged.back().to < range.from)
      merged.push_back(range);
    merged.back().to = std::max(merged.back().to, range.to);
  }
  return merged;
}

}  // namespace

// The batches of one move that have the same target.
class Mover::Convoy {
 public:
  // The ranges have no holes, and are in the order in which they are to lie.
  Convoy(Mover& mover, const MovePurpose& purpose, const Target& target, std::deque<MoveRange> ranges,
         MoveOutcome& outcome)
      : use_(mover.use_),
        traffic_(mover.traffic_),
        purpose_(purpose),
        target_(target),
        rest_(std::move(ranges)),
        outcome_(outcome) {
    for (const MoveRange& range : rest_) bytes_left_ += range.to - range.from;
  }

  void run() {
    for (std::unique_ptr<Batch> batch; batch || !rest_.empty();) {
      if (!batch) batch = begin(await_admission(), false);
      batch->reading.get();
      std::unique_ptr<Batch> next =
          rest_.empty() || batch->takes_all_room ? nullptr : begin(try_admission(false), true);
      if (!deliver(*batch)) return give_up({batch.get(), next.get()});
      // Going on would use up the reserve, before the old places have been freed.
      if (batch->takes_all_room && !rest_.empty()) fail_for_room();
      batch = std::move(next);
    }
  }

 private:
  struct Batch {
    std::vector<MoveRange> ranges;
    bool takes_all_room = false;
    AtExit admission;
    Cargo cargo;
    std::future<void> reading;  // last, because its end waits for the read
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
    const uint64_t usual = use_.members.environment().tuning.batch_bytes;
    const uint64_t largest = usual + std::min<uint64_t>(usual / 8, kObjectBytes);
    const uint64_t copies = target_.kind == StripeKind::kCoded ? 1 : target_.redundancy + 1;
    const uint64_t room = use_.catalog.transact([&](Transaction& txn) {
      return use_.space(txn).room_to_move(target_.redundancy);
    }) / copies;

    const uint64_t others = traffic_.bytes();
    // Batches of equal size leave no small rest, which would make a stripe of its own.
    uint64_t bytes = divide_up(bytes_left_, divide_up(bytes_left_, largest));
    if (others != 0) {
      const uint64_t memory = minus(kBatchesInMemory * (largest + kObjectBytes), others);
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

  // Looks the bytes up again, since they may have moved meanwhile, and starts reading them.
  std::unique_ptr<Batch> begin(std::unique_ptr<Batch> batch, bool ahead) {
    if (!batch) return nullptr;
    for (const MoveRange& range : batch->ranges) {
      bytes_left_ -= range.to - range.from;
      rest_.front().from = range.to;
      if (rest_.front().from == rest_.front().to) rest_.pop_front();
    }
    const auto pin = std::make_shared<AtExit>(use_.pins.pin());
    Cargo& cargo = batch->cargo;
    cargo.sources = find_move_sources(use_.catalog, use_.space, batch->ranges, purpose_);
    for (const MoveSource& source : cargo.sources) {
      if (!source.target) outcome_.waiting.insert(source.object);
    }
    std::erase_if(cargo.sources, [](const MoveSource& source) { return !source.target; });
    // Without a thread, the read is made when its bytes are wanted.
    const bool threads = use_.members.environment().execution == Execution::kThreads;
    batch->reading =
        std::async(threads && ahead ? std::launch::async | std::launch::deferred : std::launch::deferred,
                   [this, &cargo, pin] {
                     const AtExit unpin = std::move(*pin);
                     cargo.read(use_.members, use_.reader);
                   });
    return batch;
  }

  // False if the disks give no fit place.
  bool deliver(Batch& batch) {
    Cargo& cargo = batch.cargo;
    outcome_.unreadable.merge(cargo.unreadable);
    // The bytes keep the parity that they have, unless they now ask for less.
    uint32_t parity = 0;
    for (const MoveSource& from : cargo.sources)
      parity = std::max(parity, from.source.primary.stripe->geometry.m);
    parity = target_.kind == StripeKind::kCached ? 0 : std::min(parity, target_.redundancy);
    if (use_.catalog.transact(
            [&](Transaction& txn) { return use_.space(txn).parity_for(target_.redundancy); }) < parity)
      return false;

    const Deposit deposit = use_.depositor.write(std::move(cargo.pieces), target_, Lane::kBackground);
    cargo.memory.reset();
    for (const Placed& placed : deposit.placed) outcome_.written.insert(placed.stripe);
    const Switchover switchover{use_.catalog, use_.space,    use_.hot_tier, purpose_,
                                target_,      cargo.sources, parity};
    constexpr size_t kPiecesBetweenPauses = 256;
    bool fit = true;
    for (std::span<const Placed> left = deposit.placed; !left.empty();) {
      const std::span<const Placed> some = left.first(std::min(left.size(), kPiecesBetweenPauses));
      left = left.subspan(some.size());
      use_.committer.keep_up();
      const Switchover::Result result = switchover.apply(some);
      outcome_.moved_bytes += result.bytes;
      use_.activity.moved_bytes += result.bytes;
      fit = fit && !result.met_unfit_stripe;
    }
    return fit;
  }

  void give_up(std::initializer_list<const Batch*> begun) {
    for (const Batch* batch : begun) {
      if (batch != nullptr) rest_.insert(rest_.end(), batch->ranges.begin(), batch->ranges.end());
    }
    for (const MoveRange& range : rest_) outcome_.waiting.insert(range.object);
  }

  const Uses& use_;
  Traffic& traffic_;
  const MovePurpose& purpose_;
  const Target target_;
  std::deque<MoveRange> rest_;
  uint64_t bytes_left_ = 0;
  MoveOutcome& outcome_;
};

void Mover::move(std::vector<MoveRange> ranges, const MovePurpose& purpose, MoveOutcome& outcome) {
  std::vector<MoveSource> sources =
      find_move_sources(use_.catalog, use_.space, without_overlaps(std::move(ranges)), purpose);
  // A directory's files lie together, and each file in order.
  std::ranges::sort(sources, {}, [](const MoveSource& one) {
    return std::tuple(one.directory, one.inode, one.part, one.source.offset);
  });
  std::map<Target, std::deque<MoveRange>> by_target;
  for (const MoveSource& one : std::exchange(sources, {})) {
    if (!one.target) {
      outcome.waiting.insert(one.object);
      continue;
    }
    std::deque<MoveRange>& ordered = by_target[*one.target];
    if (ordered.empty() || ordered.back().object != one.object || ordered.back().to != one.source.offset)
      ordered.push_back({one.object, one.source.offset});
    ordered.back().to = one.end();
  }
  for (auto& [target, ordered] : by_target) Convoy(*this, purpose, target, std::move(ordered), outcome).run();
}

MoveOutcome Mover::move(std::vector<MoveRange> ranges, const MovePurpose& purpose) {
  MoveOutcome outcome;
  move(std::move(ranges), purpose, outcome);
  return outcome;
}

uint64_t Mover::step_bytes(Transaction& txn) const {
  Space& space = use_.space(txn);
  const uint64_t most = kBatchesPerStep * use_.members.environment().tuning.batch_bytes;
  return std::max(std::min(space.room_to_move(space.highest_redundancy()) / 2, most), 2 * kLeastBatchBytes);
}

uint64_t Mover::batch_bytes(Transaction& txn) const {
  return std::min(step_bytes(txn), use_.members.environment().tuning.batch_bytes);
}

bool Mover::has_ample_room(Transaction& txn) const {
  Space& space = use_.space(txn);
  return space.coded_room(space.highest_redundancy()) >=
         4 * kBatchesPerStep * use_.members.environment().tuning.batch_bytes;
}

std::vector<MoveRange> ranges_in(Catalog& catalog, StripeId stripe, Layer layer) {
  std::vector<MoveRange> ranges;
  for (const Extent& extent : extents_in(catalog, stripe)) {
    if (extent.layer == layer) ranges.push_back({extent.object, extent.offset, extent.end()});
  }
  return ranges;
}

}  // namespace terrace
