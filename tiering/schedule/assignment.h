// A batch's choices while they are being improved: what the methods in schedule.h are made of.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <span>
#include <vector>

#include "tiering/schedule/schedule.h"

namespace terrace {

// Bit i stands for option i of a request.
using OptionSet = uint64_t;

constexpr OptionSet option_bit(uint32_t option) { return OptionSet{1} << option; }
constexpr OptionSet first_options(size_t count) { return count == 0 ? 0 : UINT64_MAX >> (64 - count); }
constexpr uint32_t lowest_option(OptionSet set) { return static_cast<uint32_t>(std::countr_zero(set)); }

// Times closer than this count as equal, so that rounding decides nothing.
constexpr double kSameSeconds = 1e-9;

// The `needed` options for which cost(index) is least. Ties go to the earlier option.
template <typename Cost>
OptionSet cheapest_options(const ReadRequest& request, Cost cost) {
  const auto count = static_cast<uint32_t>(request.options.size());
  double costs[kMaxReadOptions];
  for (uint32_t i = 0; i < count; ++i) costs[i] = cost(i);
  if (request.needed == 1) {
    return option_bit(static_cast<uint32_t>(std::min_element(costs, costs + count) - costs));
  }
  // Stripes need most of their options, so dropping the dearest takes fewest passes.
  OptionSet kept = first_options(count);
  for (uint32_t left = count; left > request.needed; --left) {
    uint32_t dearest = 0;
    double highest = -1;
    for (uint32_t i = 0; i < count; ++i) {
      dearest = costs[i] >= highest ? i : dearest;
      highest = costs[i] >= highest ? costs[i] : highest;
    }
    costs[dearest] = -2;
    kept &= ~option_bit(dearest);
  }
  return kept;
}

// Keeps `busy` and `requests` by reference. It starts with nothing chosen.
class Assignment {
 public:
  Assignment(std::span<const double> busy, std::span<const ReadRequest> requests);

  std::span<const ReadRequest> requests() const { return requests_; }
  size_t disks() const { return load_.size(); }
  OptionSet chosen(size_t request) const { return chosen_[request]; }
  OptionSet passed_over(size_t request) const {
    return first_options(requests_[request].options.size()) & ~chosen_[request];
  }
  // When the disk will be idle.
  double load(uint32_t disk) const { return load_[disk]; }
  // Of the disks that read for this batch, the one that finishes last; and when that is.
  uint32_t last_disk() const;
  double finish() const;

  void choose(size_t request, OptionSet options);
  // Reads option `to` in place of option `from`.
  void exchange(size_t request, uint32_t from, uint32_t to) {
    choose(request, chosen_[request] ^ option_bit(from) ^ option_bit(to));
  }
  // Each request in turn takes the earliest finish: LS the first time, and LR the second.
  void select();

  Schedule schedule() const;

 private:
  std::span<const ReadRequest> requests_;
  std::vector<OptionSet> chosen_;
  std::vector<double> load_;
  std::vector<uint32_t> reads_;  // by disk
};

// Passes reads from the last disk along chains of requests to a disk with time to spare, until no
// such chain is left or `max_chains` have been used.
void augment(Assignment& assignment, size_t max_chains);

// Chooses anew for every request, where price times seconds is least, with prices that even out the
// disks. So reads go where they are quick, which choosing by finish overlooks.
void choose_by_prices(Assignment& assignment);

}  // namespace terrace
