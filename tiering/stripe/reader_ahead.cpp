// StripeReader: reading into the cache.
#include <algorithm>
#include <map>
#include <tuple>
#include <utility>

#include "tiering/stripe/reader.h"

namespace terrace {
namespace {

struct WantedBlocks {
  BlockRange blocks{UINT32_MAX, 0};
  uint64_t bytes = 0;

  void add(BlockRange more, uint64_t length) {
    blocks = {std::min(blocks.first, more.first), std::max(blocks.end, more.end)};
    bytes += length;
  }
};
// By data shard.
using WantedCells = std::map<uint32_t, WantedBlocks>;

// What to read from each of the shards that the plan has chosen for a row.
WantedCells cells_to_fetch(const Stripe& stripe, const WantedCells& wanted,
                           const std::vector<uint32_t>& chosen, bool whole_row) {
  const auto is_chosen = [&](const auto& cell) { return std::ranges::count(chosen, cell.first) != 0; };
  // Unless there is decoding to do, the rest of the row can wait until it is wanted.
  if (std::ranges::all_of(wanted, is_chosen)) return wanted;
  WantedBlocks all;
  for (const auto& cell : wanted) all.add(cell.second.blocks, cell.second.bytes);
  if (whole_row && !stripe.geometry.is_mirror()) all.blocks = stripe.geometry.row_of(all.blocks.first);
  WantedCells cells;
  for (const uint32_t shard : chosen) cells[shard] = all;
  return cells;
}

}  // namespace

bool StripeReader::is_cached(const StripeRange& range, const CellRun& run) {
  return fetches_suffice(cache_.find(*range.stripe, run.blocks), *range.stripe, run.shard, range.copies);
}

bool StripeReader::has_read_ahead(const StripeRange& range) {
  return range.position < range.stripe->geometry.payload_bytes() &&
         is_cached(range, range.stripe->geometry.locate(range.position, range.length));
}

void StripeReader::fetch_ahead(const Stripe& stripe, uint32_t shard, BlockRange blocks, uint64_t wanted) {
  const std::vector<FetchPtr> cached = cache_.find(stripe, blocks);
  if (std::ranges::count(cached, shard, &Fetch::shard) == 0)
    cache_.add(stripe, start_fetch(members_, stripe, shard, blocks, {Lane::kReadAhead}), wanted);
}

void StripeReader::read_ahead(std::span<const StripeRange> ranges, bool whole_rows) {
  // The cells that are planned as one: those of a row, or with `whole_rows` unset each by itself.
  std::map<std::tuple<StripeId, uint32_t, uint32_t>, WantedCells> units;
  std::vector<ReadNeed> needs;
  std::vector<std::vector<const WantedCells*>> units_by_need;
  for (const StripeRange& range : ranges) {
    const Stripe& stripe = *range.stripe;
    if (!range.lies_in_stripe()) continue;
    const size_t first_need = needs.size();
    for_each_cell(range, [&](const CellRun& run, uint64_t) {
      if (is_cached(range, run)) return;
      const BlockRange row = stripe.geometry.row_of(run.blocks.first);
      const uint32_t shard = whole_rows && !stripe.is_whole() ? kWholeRow : run.shard;
      const auto [unit, is_new] = units.try_emplace({stripe.id, row.first, shard});
      unit->second[run.shard].add(run.blocks, run.length);
      if (!is_new) return;
      // A run of a mirror is read from one copy: hopping between two would only add seeks.
      if (!stripe.geometry.is_mirror() || needs.size() == first_need) {
        needs.push_back({&stripe, shard, range.copies, 0});
        units_by_need.emplace_back();
      }
      needs.back().bytes += row.bytes();
      units_by_need.back().push_back(&unit->second);
    });
  }
  const std::vector<std::vector<uint32_t>> plan = plan_reads(members_, needs);
  for (size_t i = 0; i < needs.size(); ++i) {
    for (const WantedCells* unit : units_by_need[i]) {
      for (const auto& [shard, cell] : cells_to_fetch(*needs[i].stripe, *unit, plan[i], whole_rows))
        fetch_ahead(*needs[i].stripe, shard, cell.blocks, cell.bytes);
    }
  }
}

void StripeReader::read_blocks_ahead(std::span<const StripeRange> ranges) {
  std::vector<ReadNeed> needs;
  std::vector<CellRun> runs;  // by need
  for (const StripeRange& range : ranges) {
    if (!range.lies_in_stripe()) continue;
    for_each_cell(range, [&](const CellRun& run, uint64_t) {
      if (is_cached(range, run)) return;
      needs.push_back({range.stripe.get(), run.shard, range.copies, run.blocks.bytes()});
      runs.push_back(run);
    });
  }
  const std::vector<std::vector<uint32_t>> plan = plan_reads(members_, needs);
  for (size_t i = 0; i < needs.size(); ++i) {
    for (const uint32_t shard : plan[i]) fetch_ahead(*needs[i].stripe, shard, runs[i].blocks, runs[i].length);
  }
}

}  // namespace terrace
