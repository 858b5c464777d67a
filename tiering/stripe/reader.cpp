#include "tiering/stripe/reader.h"

#include <algorithm>
#include <map>
#include <tuple>
#include <utility>

#include "tiering/base/log.h"
#include "tiering/base/text.h"

namespace terrace {
struct StripeReader::CellRead {
  StripeRead* read = nullptr;
  CellRun run;
  MutableBytes to;

  const Stripe& stripe() const { return *read->range.stripe; }
  auto cell() const {
    return std::tuple(stripe().id, stripe().geometry.row_of(run.blocks.first).first, run.shard,
                      read->range.copies);
  }
};

void StripeReader::read_payload(std::span<StripeRead> reads, Lane lane) {
  constexpr size_t kCellsAtOnce = 256;
  // A whole batch of a move lies on more disks than a part of it does.
  const uint64_t bytes_at_once =
      members_.memory().of(lane == Lane::kBackground && members_.are_unused() ? 96 * kMiB : 32 * kMiB);
  std::vector<CellRead> cells;
  for (StripeRead& one : reads) {
    one.failed = !one.range.lies_in_stripe();
    if (one.failed) continue;
    for_each_cell(one.range, [&](const CellRun& run, uint64_t done) {
      cells.push_back({&one, run, one.to.subspan(done, run.length)});
    });
  }
  std::ranges::sort(cells, {},
                    [](const CellRead& cell) { return std::pair(cell.cell(), cell.run.blocks.first); });
  for (std::span<CellRead> rest = cells; !rest.empty();) {
    size_t count = 0;
    for (uint64_t bytes = 0; count < std::min(rest.size(), kCellsAtOnce) && bytes < bytes_at_once; ++count) {
      bytes += rest[count].run.blocks.bytes();
    }
    read_wave(rest.first(count), lane);
    rest = rest.subspan(count);
  }
}

void StripeReader::read_wave(std::span<CellRead> cells, Lane lane) {
  // Reading across a gap of up to this many blocks is cheaper than a second request.
  constexpr uint32_t kBridgedBlocks = 32;
  struct Group {
    BlockRange blocks;
    std::vector<size_t> cells;
  };
  std::vector<Request> requests;
  requests.reserve(cells.size());
  std::vector<Group> groups;
  for (size_t i = 0; i < cells.size(); ++i) {
    const CellRead& cell = cells[i];
    requests.push_back({Row(members_.pool(), cell.read->range.stripe, cell.run.blocks), cell.run.shard,
                        cell.read->range.copies, lane, cell.read->impatient});
    if (start_from_cache(requests.back())) continue;
    if (groups.empty() || cells[groups.back().cells.back()].cell() != cell.cell() ||
        cell.run.blocks.first > groups.back().blocks.end + kBridgedBlocks) {
      groups.push_back({cell.run.blocks});
    }
    groups.back().blocks.end = std::max(groups.back().blocks.end, cell.run.blocks.end);
    groups.back().cells.push_back(i);
  }

  std::vector<ReadNeed> needs;
  for (const Group& group : groups) {
    const Request& first = requests[group.cells.front()];
    needs.push_back({&first.row.stripe(), first.shard, first.copies, group.blocks.bytes()});
  }
  const std::vector<std::vector<uint32_t>> plan =
      plan_reads(members_, needs, lane == Lane::kBackground ? ReadOrder::kAny : ReadOrder::kEarliestFirst);
  for (size_t i = 0; i < groups.size(); ++i) {
    for (const uint32_t shard : plan[i]) {
      const FetchPtr fetch = start_fetch(members_, *needs[i].stripe, shard, groups[i].blocks,
                                         {.lane = lane, .alone = groups.size() == 1 && plan[i].size() == 1});
      for (const size_t cell : groups[i].cells) requests[cell].row.add(fetch);
    }
  }

  for (size_t i = 0; i < cells.size(); ++i) {
    Request request = std::move(requests[i]);  // its memory goes as soon as it has been used
    if (const std::optional<Bytes> blocks = finish(request)) {
      get_payload(*blocks, cells[i].run.skip, cells[i].to);
      cache_.note_served(cells[i].stripe(), cells[i].run);
    } else {
      cells[i].read->failed = true;
    }
  }
}

bool StripeReader::start_from_cache(Request& request) {
  const std::vector<FetchPtr> cached = cache_.find(request.row.stripe(), request.row.blocks());
  if (!fetches_suffice(cached, request.row.stripe(), request.shard, request.copies)) return false;
  const bool direct = std::ranges::count(cached, request.shard, &Fetch::shard) != 0 &&
                      !request.row.stripe().geometry.is_mirror();
  for (const FetchPtr& fetch : cached) {
    if (direct ? fetch->shard == request.shard : (request.copies >> fetch->shard & 1) != 0)
      request.row.add(fetch);
  }
  return true;
}

void StripeReader::start(Request& request) {
  const Row& row = request.row;
  const ReadNeed need{&row.stripe(), request.shard, request.copies, row.blocks().bytes()};
  const std::vector<std::vector<uint32_t>> plan = plan_reads(members_, {&need, 1});
  for (const uint32_t shard : plan.front())
    request.row.add(start_fetch(members_, row.stripe(), shard, row.blocks(), {request.lane}));
}

// Asks the shards that were not asked, or only ahead of time; with `everything`, also those that failed.
bool StripeReader::widen(Request& request, bool everything) {
  Row& row = request.row;
  bool asked = false;
  for (uint32_t shard = 0; shard < row.stripe().shards.size(); ++shard) {
    const FetchPtr& old = row.fetch(shard);
    const bool again =
        old && row.faulty(shard) && (old->speculative || (everything && !old->operation->succeeded()));
    if ((request.copies >> shard & 1) == 0 || (old && !again)) continue;
    FetchPtr fetch = start_fetch(members_, row.stripe(), shard, row.blocks(), {request.lane, again});
    asked = asked || fetch;
    row.add(std::move(fetch));
  }
  return asked;
}

std::optional<Bytes> StripeReader::finish(Request& request) {
  Row& row = request.row;
  const Clock& clock = members_.environment().clock;
  bool widened = false;
  int retries = 2;
  std::optional<Bytes> blocks;
  while (true) {
    // Before looking, so that a fetch that ends in between is looked at on the next round.
    const std::vector<OperationPtr> pending = row.pending();
    if ((blocks = row.produce(request.shard, row.blocks()))) break;
    Duration overdue_at = Duration::max();
    bool faults = false;
    for (uint32_t shard = 0; shard < row.stripe().shards.size(); ++shard) {
      const FetchPtr& fetch = row.fetch(shard);
      faults = faults || row.faulty(shard);
      if (!fetch || fetch->operation->done()) continue;
      fetch->member->check_pulse();
      // Background reads wait for users' reads, so lateness says nothing until the disk stalls.
      // Nor does it while the disk starts. And racing a whole file's home would wake all the others.
      if (request.lane != Lane::kBackground && !row.stripe().is_whole())
        overdue_at = std::min(overdue_at, fetch->member->spindle().postpone(fetch->overdue_at));
      if (fetch->member->stalled()) overdue_at = Duration{};
    }
    const Duration now = clock.steady();
    if (!widened && (pending.empty() || faults || now >= overdue_at)) {
      widened = true;
      if (widen(request, false)) continue;
    }
    if (pending.empty()) {
      if (retries-- > 0 && widen(request, true)) continue;
      break;
    }
    if (request.impatient && now >= overdue_at) break;
    constexpr Duration kPulse = std::chrono::milliseconds(100);
    Operation::wait_any(pending, now < overdue_at ? std::min(overdue_at - now, kPulse) : kPulse);
  }
  report_faults(request);
  return blocks;
}

void StripeReader::report_faults(const Request& request) {
  constexpr size_t kMaxSuspects = 4096;
  const Stripe& stripe = request.row.stripe();
  for (uint32_t shard = 0; shard < stripe.shards.size() && !request.quiet; ++shard) {
    const FetchPtr& fetch = request.row.fetch(shard);
    if (!request.row.faulty(shard) || !fetch->member->readable()) continue;
    // Whether a fault in what was read ahead is real, the repair finds out.
    const Error* error = fetch->operation->error();
    if (error != nullptr && is_host_trouble(error->code())) continue;
    if (!fetch->speculative && error == nullptr) ++fetch->member->counters().checksum_errors;
    if (!fetch->speculative && error != nullptr && error->code() == ENOENT)
      ++fetch->member->counters().read_errors;
    const MutexLock lock(mutex_);
    if (suspects_.size() < kMaxSuspects && suspects_.insert(shard_name(stripe, shard)).second &&
        !stripe.shards[shard].damaged) {
      log_warning("{} on {} is damaged: {}", shard_path(shard_name(stripe, shard)),
                  quote(fetch->member->view().path),
                  error != nullptr ? errno_text(error->code()) : "wrong checksum");
    }
  }
}

std::set<ShardName> StripeReader::take_suspects() {
  const MutexLock lock(mutex_);
  return std::exchange(suspects_, {});
}

}  // namespace terrace
