#include "tiering/stripe/read_plan.h"

#include <algorithm>

#include "tiering/schedule/schedule.h"

namespace terrace {
namespace {

// The disks that a batch touches, numbered for the scheduler.
class DiskLoads {
 public:
  explicit DiskLoads(const Members& members) : members_(members) {}

  std::optional<ReadOption> option(const Stripe& stripe, uint32_t index, uint64_t bytes) {
    const Shard& shard = stripe.shards[index];
    auto found = std::ranges::find(disks_, shard.disk, &Member::id);
    if (found == disks_.end()) {
      MemberPtr member = members_.find(shard.disk);
      if (!member || !member->readable()) return std::nullopt;
      busy_.push_back(member->busy_seconds());
      found = disks_.insert(disks_.end(), std::move(member));
    }
    constexpr double kLastResort = 1000;
    return ReadOption{static_cast<uint32_t>(found - disks_.begin()),
                      (*found)->speed().seconds_for(bytes, number(stripe.owner_of(index))) +
                          (shard.damaged ? kLastResort : 0) +
                          (stripe.geometry.is_mirror() ? (*found)->spindle().seconds_to_start() : 0)};
  }
  double finish(const ReadOption& option) const { return busy_[option.disk] + option.seconds; }
  bool is_stalled(const ReadOption& option) const { return disks_[option.disk]->stalled(); }
  const std::vector<double>& busy() const { return busy_; }

 private:
  const Members& members_;
  std::vector<MemberPtr> disks_;
  std::vector<double> busy_;
};

struct Candidates {
  ReadRequest request;
  std::vector<uint32_t> shards;  // by option

  void keep(size_t from, size_t to) {
    request.options = std::vector(request.options.begin() + static_cast<ptrdiff_t>(from),
                                  request.options.begin() + static_cast<ptrdiff_t>(to));
    shards = std::vector(shards.begin() + static_cast<ptrdiff_t>(from),
                         shards.begin() + static_cast<ptrdiff_t>(to));
  }
};

// Decoding costs time on the processor, and skipping a cell on a hard disk saves none. So parity
// is offered only when a data shard is absent or on a disk that is clearly behind.
void narrow_row(const DiskLoads& loads, uint32_t k, Candidates& candidates) {
  const std::vector<ReadOption>& options = candidates.request.options;
  if (options.size() <= k || candidates.shards[k - 1] != k - 1) return;
  for (size_t data = 0; data < k; ++data) {
    const bool slower = options[data].seconds > 1.5 * options[k].seconds + 0.003;
    if (slower || loads.finish(options[data]) > 3 * loads.finish(options[k]) + 0.1) return;
  }
  candidates.keep(0, k);
}

// Decoding one shard occupies k disks, so it must win by a wide margin.
void narrow_cell(const DiskLoads& loads, uint32_t k, uint32_t shard, Candidates& candidates) {
  const auto own = std::ranges::find(candidates.shards, shard);
  if (own == candidates.shards.end()) return;
  const auto index = static_cast<size_t>(own - candidates.shards.begin());
  std::vector<double> finishes;
  finishes.reserve(candidates.request.options.size());
  for (const ReadOption& option : candidates.request.options) finishes.push_back(loads.finish(option));
  const double direct = finishes[index];
  std::ranges::sort(finishes);
  if (finishes.size() > k && direct > k * finishes[k - 1] + 0.05) return;
  candidates.keep(index, index + 1);
  candidates.request.needed = 1;
}

Candidates candidates_for(DiskLoads& loads, const ReadNeed& need) {
  const uint32_t k = need.stripe->geometry.k;
  Candidates candidates{{.needed = k}};
  const auto offer = [&](uint32_t shard) {
    const auto option =
        (need.copies >> shard & 1) != 0 ? loads.option(*need.stripe, shard, need.bytes) : std::nullopt;
    if (!option) return false;
    candidates.request.options.push_back(*option);
    candidates.shards.push_back(shard);
    return true;
  };
  const bool is_mirror = need.stripe->geometry.is_mirror();
  const bool is_whole = need.stripe->is_whole();
  // The usual case, without asking the other disks. Those of a whole file are left to sleep.
  if ((is_whole || !is_mirror) && need.shard != kWholeRow && offer(need.shard)) {
    const ReadOption& own = candidates.request.options.front();
    if (is_whole ? !loads.is_stalled(own) && !need.stripe->shards[need.shard].damaged
                 : loads.finish(own) < 0.05) {
      candidates.request.needed = 1;
      return candidates;
    }
    candidates.keep(0, 0);
  }
  for (uint32_t shard = 0; shard < need.stripe->shards.size(); ++shard) offer(shard);
  if (!is_mirror)
    need.shard == kWholeRow ? narrow_row(loads, k, candidates)
                            : narrow_cell(loads, k, need.shard, candidates);
  candidates.request.needed =
      std::min(candidates.request.needed, static_cast<uint32_t>(candidates.shards.size()));
  return candidates;
}

// The schedule says how much of a mirror each copy gives. Each then gets its share in one piece, because
// skipping every second cell costs a hard disk a seek each time.
void join_shares(std::span<const ReadNeed> needs, std::vector<std::vector<uint32_t>>& shards) {
  for (size_t first = 0, end = 0; first < needs.size(); first = end) {
    while (end < needs.size() && needs[end].stripe->id == needs[first].stripe->id &&
           needs[end].copies == needs[first].copies)
      ++end;
    if (needs[first].stripe->geometry.is_mirror())
      std::sort(shards.begin() + static_cast<ptrdiff_t>(first), shards.begin() + static_cast<ptrdiff_t>(end));
  }
}

}  // namespace

std::vector<std::vector<uint32_t>> plan_reads(const Members& members, std::span<const ReadNeed> needs,
                                              ReadOrder order) {
  DiskLoads loads(members);
  std::vector<std::vector<uint32_t>> shards;
  std::vector<ReadRequest> requests;
  std::vector<size_t> scheduled;
  for (const ReadNeed& need : needs) {
    Candidates candidates = candidates_for(loads, need);
    if (!candidates.shards.empty()) {
      scheduled.push_back(shards.size());
      requests.push_back(std::move(candidates.request));
    }
    shards.push_back(std::move(candidates.shards));
  }
  if (std::ranges::all_of(
          requests, [](const ReadRequest& request) { return request.needed == request.options.size(); })) {
    return shards;
  }
  Schedule schedule = members.environment().schedule_reads(loads.busy(), requests);
  for (size_t i = 0; i < scheduled.size(); ++i) {
    for (uint32_t& option : schedule[i]) option = shards[scheduled[i]][option];
    shards[scheduled[i]] = std::move(schedule[i]);
  }
  if (order == ReadOrder::kAny) join_shares(needs, shards);
  return shards;
}

}  // namespace terrace
