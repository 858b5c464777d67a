#include "tiering/moves/discards.h"

#include <algorithm>
#include <utility>

#include "tiering/base/log.h"
#include "tiering/catalog/slices.h"

namespace terrace {
namespace {

struct DiscardRequest {
  MemberPtr member;
  OperationPtr operation;
  std::optional<size_t> holes;
  std::shared_ptr<bool> supported;
};

// A few holes a request, because a disk that takes long over one request counts as stalled.
void start_punching(const MemberPtr& member, ShardName name, std::span<const BlockRange> runs, size_t holes,
                    std::vector<DiscardRequest>& requests) {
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

void Discards::remove_later(Transaction& txn, DiskId disk, ShardName name) {
  const StripePtr stripe = txn.stripes().find(name.stripe);
  ensure(!stripe || name.shard >= stripe->shards.size() || stripe->shards[name.shard].disk != disk,
         "{} was to be deleted from disk {}, where the catalog has it", shard_path(name), number(disk));
  txn.on_success([this, disk, name] {
    const MutexLock lock(mutex_);
    waiting_.files[disk].push_back(name);
    stripes_.insert(name.stripe);
  });
}

void Discards::punch_later(Transaction& txn, Holes holes) {
  txn.on_success([this, holes = std::move(holes)] {
    const MutexLock lock(mutex_);
    waiting_.holes.push_back(holes);
    stripes_.insert(holes.name.stripe);
  });
}

// Returns the holes that have been punched. What a member that is away or fails keeps, its next sweep finds.
std::vector<Holes> Discards::carry_out(const Pile& pile) {
  std::vector<DiscardRequest> requests;
  for (const auto& [disk, names] : pile.files) {
    const MemberPtr member = use_.members.find(disk);
    if (!member || !member->writable()) continue;
    for (OperationPtr& removal : remove_shards(*member, names, Lane::kBackground))
      requests.push_back({member, std::move(removal)});
  }
  std::set<size_t> punched;
  for (size_t i = 0; i < pile.holes.size(); ++i) {
    const MemberPtr member = use_.members.find(pile.holes[i].disk);
    if (!member || !member->writable()) continue;
    punched.insert(i);
    start_punching(member, pile.holes[i].name, pile.holes[i].runs, i, requests);
  }
  std::set<DiskId> warned;
  for (const DiscardRequest& request : requests) {
    try {
      request.member->await(request.operation, Patience::kBrief);
      if (request.holes && !*request.supported) punched.erase(*request.holes);
    } catch (const Error& error) {
      if (request.holes) punched.erase(*request.holes);
      if (warned.insert(request.member->id()).second) log_warning("cannot give space back: {}", error.what());
    }
  }
  std::vector<Holes> done;
  done.reserve(punched.size());
  for (const size_t i : punched) done.push_back(pile.holes[i]);
  return done;
}

bool Discards::release() {
  const TurnLock turn(turn_);
  {
    // Before the commit, so that the commit has all that made them dead.
    const MutexLock lock(mutex_);
    for (const auto& [disk, names] : waiting_.files)
      std::ranges::copy(names, std::back_inserter(in_release_.files[disk]));
    std::ranges::move(waiting_.holes, std::back_inserter(in_release_.holes));
    waiting_ = {};
  }
  if (in_release_.files.empty() && in_release_.holes.empty()) return false;
  use_.committer.commit();
  use_.pins.await_earlier();
  const Pile pile = std::exchange(in_release_, {});
  const AtExit forget([&] {
    const MutexLock lock(mutex_);
    for (const auto& entry : pile.files) {
      for (const ShardName name : entry.second) stripes_.erase(stripes_.find(name.stripe));
    }
    for (const Holes& holes : pile.holes) stripes_.erase(stripes_.find(holes.name.stripe));
  });
  for_each(use_.catalog, carry_out(pile), [](Transaction& txn, const Holes& holes) {
    if (!txn.stripes().find(holes.name.stripe)) return;
    txn.stripes().edit(holes.name.stripe, [&](Stripe& stripe) {
      Shard& shard = stripe.shards[holes.name.shard];
      if (shard.disk == holes.disk) shard.bytes -= holes.bytes_freed;
    });
  });
  return true;
}

void Discards::release_if_any_of(const std::vector<StripeId>& stripes) {
  MutexLock lock(mutex_);
  for (const StripeId id : stripes) {
    if (!stripes_.contains(id)) continue;
    lock.unlock();
    release();
    return;
  }
}

bool Discards::has_work() {
  const MutexLock lock(mutex_);
  return !stripes_.empty();
}

}  // namespace terrace
