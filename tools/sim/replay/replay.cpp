#include "tools/sim/replay/replay.h"

#include <algorithm>
#include <atomic>
#include <future>
#include <thread>
#include <utility>

#include "tiering/base/error.h"
#include "tools/sim/report/table.h"

namespace terrace::sim {

Replay::Replay(ReplayOptions options) : options_(std::move(options)) {
  if (options_.object_bytes < 512) fail(EINVAL, "the object size must be at least 512 bytes");
  std::vector<uint64_t> sizes = options_.sizes.empty() ? std::vector{4 * kKiB} : options_.sizes;
  std::ranges::sort(sizes);
  sizes.erase(std::unique(sizes.begin(), sizes.end()), sizes.end());
  for (const uint64_t size : sizes) tiers_.push_back({{size, make_landlord()}, {size, make_lru()}});
}

void Replay::add(const TraceRequest& request) {
  ++result_.requests;
  result_.writes += request.write ? 1 : 0;
  const uint64_t length = std::max<uint64_t>(request.length, 1);
  key_ = request.name;
  if (request.target == TraceRequest::Target::kObject) return touch(length, request.write, length);

  const uint64_t unit = options_.object_bytes;
  const uint64_t end = request.offset + length;
  for (uint64_t index = request.offset / unit; index <= (end - 1) / unit; ++index) {
    key_.resize(request.name.size());
    key_.append(reinterpret_cast<const char*>(&index), sizeof index);
    const uint64_t from = minus(request.offset, index * unit);
    const uint64_t to = std::min(end - index * unit, unit);
    // A file is as long as the trace has shown it to be, so small files stay small.
    touch(request.target == TraceRequest::Target::kFile ? to : unit, request.write, to - from);
  }
}

// The object in key_, which has at least `bytes`.
void Replay::touch(uint64_t bytes, bool write, uint64_t length) {
  Object& object = objects_.try_emplace(key_, Object{static_cast<uint32_t>(objects_.size())}).first->second;
  const auto charge = [&] { return object.bytes * (object.written ? 1 + options_.redundancy : 1); };
  result_.footprint -= charge();
  object.bytes = std::max(object.bytes, bytes);
  object.written = object.written || write;
  result_.footprint += charge();
  if (result_.footprint > uint64_t{1} << 60) fail(EINVAL, "the trace touches more than 1 EiB");
  while (options_.sizes.empty() && result_.footprint > tiers_.back().lru.capacity()) add_larger_tier();

  ++accesses_;
  pending_.push_back({.object = object.number,
                      .tenant = {.copy_bytes = object.bytes,
                                 .spare_bytes = object.bytes * options_.redundancy,
                                 .modified = write,
                                 .fetch_cost = options_.costs.fetch(object.bytes),
                                 .destage_cost = options_.costs.destage(object.bytes)},
                      .overwrites = write && length == object.bytes});
  // One tier at a time plays many accesses, so that its tables stay in the processor's cache.
  constexpr size_t kBatch = 1U << 16;
  if (pending_.size() == kBatch) play_pending();
}

// The largest tier has evicted nothing so far, so a larger one would be in just the same state.
void Replay::add_larger_tier() {
  constexpr size_t kSizes = 8;
  play_pending();
  if (tiers_.size() == kSizes) tiers_.erase(tiers_.begin());
  const Rivals& largest = tiers_.back();
  const uint64_t size = 2 * largest.lru.capacity();
  tiers_.push_back({largest.landlord.enlarged(size), largest.lru.enlarged(size)});
}

void Replay::play_pending() {
  std::atomic<size_t> next = 0;
  const auto work = [&] {
    for (size_t i = next++; i < tiers_.size(); i = next++) {
      tiers_[i].landlord.play(pending_);
      tiers_[i].lru.play(pending_);
    }
  };
  std::vector<std::future<void>> workers(
      std::clamp<size_t>(std::thread::hardware_concurrency(), 1, tiers_.size()));
  for (std::future<void>& worker : workers) worker = std::async(std::launch::async, work);
  for (std::future<void>& worker : workers) worker.get();
  pending_.clear();
}

ReplayResult Replay::finish() {
  play_pending();
  const auto outcome = [&](const HotTier& tier) -> ReplayResult::Outcome {
    return {tier.cost(),
            static_cast<double>(tier.hits()) / static_cast<double>(std::max<uint64_t>(accesses_, 1))};
  };
  ReplayResult result = result_;
  result.objects = objects_.size();
  for (const Rivals& rivals : tiers_) {
    result.rows.push_back({rivals.lru.capacity(), outcome(rivals.landlord), outcome(rivals.lru)});
  }
  return result;
}

std::string format_replay(const ReplayResult& result) {
  std::vector<TableRow> table = {
      {"hot size", "M-Landlord cost", "hits", "LRU cost", "hits", "cost against LRU"}};
  const auto cost = [](const ReplayResult::Outcome& each) {
    return fmt::format("{:.2f} s", each.cost_seconds);
  };
  const auto hits = [](const ReplayResult::Outcome& each) {
    return fmt::format("{:.1f}%", 100 * each.hit_rate);
  };
  for (const ReplayResult::Row& row : result.rows) {
    table.push_back({format_size(row.size), cost(row.landlord), hits(row.landlord), cost(row.lru),
                     hits(row.lru),
                     fmt::format("{:+.1f}%", 100 * (row.landlord.cost_seconds / row.lru.cost_seconds - 1))});
  }
  return fmt::format(
      "Requests: {} ({} read, {} write). Objects: {}. A hot tier of {} holds them all.\n"
      "Cost is the disk time spent on fetching and destaging.\n\n{}",
      result.requests, result.requests - result.writes, result.writes, result.objects,
      format_size(result.footprint), format_table(table, ">>>>>>"));
}

std::vector<Chart> chart_replay(const ReplayResult& result) {
  Chart cost{"Cost (seconds of disk time)", "hot size", {}, {{"M-Landlord"}, {"LRU"}}};
  Chart hits = cost;
  hits.title = "Hit rate (%)";
  for (const ReplayResult::Row& row : result.rows) {
    cost.ticks.push_back(format_size(row.size));
    cost.series[0].values.push_back(row.landlord.cost_seconds);
    cost.series[1].values.push_back(row.lru.cost_seconds);
    hits.series[0].values.push_back(100 * row.landlord.hit_rate);
    hits.series[1].values.push_back(100 * row.lru.hit_rate);
  }
  hits.ticks = cost.ticks;
  return {cost, hits};
}

}  // namespace terrace::sim
