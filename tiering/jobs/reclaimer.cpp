#include "tiering/jobs/reclaimer.h"

#include <algorithm>
#include <set>
#include <utility>

#include "tiering/base/log.h"
#include "tiering/store/unlocked.h"
#include "tiering/stripe/live_blocks.h"

namespace terrace {

namespace {

// Routine work waits until one part in so many of a shard can be freed.
constexpr uint64_t kRoutineShare = 8;

struct Request {
  MemberPtr member;
  OperationPtr operation;
  std::optional<size_t> holes;
  std::shared_ptr<bool> supported;
};

// A few holes a request, because a disk that takes long over one request counts as stalled.
void start_punching(const MemberPtr& member, ShardName name, std::span<const BlockRange> runs, size_t holes,
                    std::vector<Request>& requests) {
  constexpr size_t kHolesAtOnce = 32;
  while (!runs.empty()) {
    const std::span<const BlockRange> front = runs.first(std::min(runs.size(), kHolesAtOnce));
    runs = runs.subspan(front.size());
    const auto supported = std::make_shared<bool>();
    OperationPtr operation =
        member->write(Lane::kBackground, 0,
                      [name, supported, some = std::vector(front.begin(), front.end())](Volume& volume) {
                        const auto file = volume.open(shard_path(name), Access::kWrite, Caching::kDirect);
                        *supported = std::ranges::all_of(
                            some, [&](BlockRange run) { return file->punch(run.offset(), run.bytes()); });
                      });
    requests.push_back({member, std::move(operation), holes, supported});
  }
}

}  // namespace

void Reclaimer::plan_holes(const Stripe& stripe, uint32_t shard, const std::vector<BlockRange>& live,
                           Urgency urgency) {
  // Each hole costs the member's filesystem a transaction, and all are punched again each time.
  const uint32_t least_run = urgency == Urgency::kRoutine ? 16 : 1;
  Holes holes{stripe.shards[shard].disk, {stripe.id, shard}};
  uint64_t kept = stripe.geometry.shard_bytes();
  uint32_t at = 1;
  const auto dead_until = [&](uint32_t end) {
    if (end - at >= least_run) kept -= holes.runs.emplace_back(BlockRange{at, end}).bytes();
  };
  for (const BlockRange run : live) {
    dead_until(run.first);
    at = run.end;
  }
  dead_until(stripe.geometry.shard_blocks + 1);
  holes.bytes_freed = minus(stripe.shards[shard].bytes, kept);
  if (holes.bytes_freed > stripe.shards[shard].bytes / (urgency == Urgency::kRoutine ? kRoutineShare : 64))
    holes_.push_back(std::move(holes));
}

bool Reclaimer::tidy(StripeId id, Urgency urgency) {
  StripeTable& stripes = store_.catalog.stripes();
  if (store_.open_stripes.is_held(id)) return false;
  const StripePtr stripe = stripes.get(id);
  const bool dead = stripe->live_bytes == 0;
  // Listing its extents, perhaps tens of thousands, must have a chance of freeing something.
  const auto worth_a_look = [&](const Shard& shard) {
    return shard.disk != DiskId{} &&
           minus(stripe->raw_bytes(), stripe->live_bytes) >= shard.bytes / kRoutineShare;
  };
  if (urgency == Urgency::kRoutine && !dead && std::ranges::none_of(stripe->shards, worth_a_look)) {
    stripes.edit(id, [](Stripe& edited) { edited.untidy = false; });
    return true;
  }
  const std::vector<Extent> extents = store_.catalog.extents().in_stripe(id);
  if (dead && !extents.empty())
    store_.catalog.database().report_damage(fmt::format("stripe {} is miscounted", number(id)));
  const LiveBlocks live = dead ? LiveBlocks(stripe->shards.size()) : live_blocks(*stripe, extents);
  std::vector<Shard> shards = stripe->shards;
  for (uint32_t shard = 0; shard < shards.size(); ++shard) {
    if (shards[shard].disk == DiskId{}) continue;
    if (live[shard].empty()) {
      store_.open_stripes.close(id);
      remove_later(std::exchange(shards[shard], {}).disk, {id, shard});
    } else if (stripe->hot()) {
      plan_holes(*stripe, shard, live[shard], urgency);
    }
  }
  if (dead) {
    stripes.remove(id);
  } else {
    stripes.edit(id, [&](Stripe& edited) {
      edited.shards = shards;
      edited.untidy = false;
    });
  }
  return true;
}

void Reclaimer::release(Catalog::Lock& lock) {
  if (removals_.empty() && holes_.empty()) return;
  unlocked(lock, [&] { store_.flusher.commit(); });
  const std::future<void> readers = store_.pins.retire();
  const auto removals = std::exchange(removals_, {});
  const std::vector<Holes> holes = std::exchange(holes_, {});
  std::vector<bool> punched(holes.size(), true);
  unlocked(lock, [&] {
    readers.wait();
    // What a member that is away or fails keeps, its next sweep finds.
    std::vector<Request> requests;
    for (const auto& [disk, names] : removals) {
      const MemberPtr member = store_.members.find(disk);
      if (!member || !member->writable()) continue;
      for (OperationPtr& removal : remove_shards(*member, names, Lane::kBackground))
        requests.push_back({member, std::move(removal)});
    }
    for (size_t i = 0; i < holes.size(); ++i) {
      const MemberPtr member = store_.members.find(holes[i].disk);
      punched[i] = member && member->writable();
      if (punched[i]) start_punching(member, holes[i].name, holes[i].runs, i, requests);
    }
    std::set<DiskId> warned;
    for (const Request& request : requests) {
      try {
        request.member->await(request.operation, Patience::kBrief);
        if (request.holes && !*request.supported) punched[*request.holes] = false;
      } catch (const Error& error) {
        if (request.holes) punched[*request.holes] = false;
        if (warned.insert(request.member->id()).second)
          log_warning("cannot give space back: {}", error.what());
      }
    }
  });
  for (size_t i = 0; i < holes.size(); ++i) {
    if (!punched[i] || !store_.catalog.stripes().find(holes[i].name.stripe)) continue;
    store_.catalog.stripes().edit(holes[i].name.stripe, [&](Stripe& stripe) {
      Shard& shard = stripe.shards[holes[i].name.shard];
      if (shard.disk == holes[i].disk) shard.bytes -= holes[i].bytes_freed;
    });
  }
}

bool Reclaimer::step(Catalog::Lock& lock, Urgency urgency) {
  constexpr size_t kStripesAtOnce = 256;
  if (!store_.doomed.empty()) {
    if (files_.destroy_some(store_.doomed.front())) store_.doomed.pop_front();
    store_.catalog.give_way(lock);
    return true;
  }
  // Every pass commits, so routine ones wait for more to gather.
  const Duration now = store_.clock().steady();
  if (urgency == Urgency::kRoutine && cursor_ == StripeId{} && now < next_pass_at_) return false;
  bool worked = !removals_.empty() || !holes_.empty();
  release(lock);
  const StripeId from = std::exchange(cursor_, {});
  const std::vector<StripeId> untidy = store_.catalog.stripes().untidy(from, kStripesAtOnce);
  for (const StripeId id : untidy) {
    worked = tidy(id, urgency) || worked;
    store_.catalog.give_way(lock);
  }
  if (untidy.size() == kStripesAtOnce) cursor_ = untidy.back();
  next_pass_at_ = now + std::chrono::seconds(1);
  release(lock);
  return worked || from != StripeId{};
}

}  // namespace terrace
