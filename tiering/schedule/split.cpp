#include "tiering/schedule/split.h"

#include <algorithm>
#include <cmath>
#include <tuple>

namespace terrace {

SplitSchedule split_blocks(std::span<const double> busy, std::span<const ReadRequest> requests,
                           const Schedule& schedule, double seek_seconds) {
  std::vector<double> load(busy.begin(), busy.end());
  std::vector<std::tuple<double, uint32_t, uint32_t>> candidates;
  for (uint32_t r = 0; r < requests.size(); ++r) {
    const std::vector<ReadOption>& options = requests[r].options;
    for (const uint32_t i : schedule[r]) load[options[i].disk] += options[i].seconds;
    if (requests[r].needed != 1) continue;
    for (uint32_t i = 0; i < options.size(); ++i) {
      if (i == schedule[r].front()) continue;
      candidates.emplace_back(std::abs(options[i].seconds - options[schedule[r].front()].seconds), r, i);
    }
  }
  // Copies that are nearly as quick as each other come first: they waste least.
  std::ranges::sort(candidates);

  SplitSchedule result;
  std::vector<bool> is_split(requests.size());
  for (const auto& [difference, r, i] : candidates) {
    const ReadOption& from = requests[r].options[schedule[r].front()];
    const ReadOption& to = requests[r].options[i];
    const double from_transfer = from.seconds - seek_seconds;
    const double to_transfer = to.seconds - seek_seconds;
    if (is_split[r] || from_transfer <= 0 || to_transfer <= 0) continue;
    const double share = (load[from.disk] - load[to.disk] - seek_seconds) / (from_transfer + to_transfer);
    if (share <= 0 || share >= 1) continue;
    load[from.disk] -= share * from_transfer;
    load[to.disk] += seek_seconds + share * to_transfer;
    is_split[r] = true;
    result.splits.push_back({r, i, share});
  }
  for (uint32_t disk = 0; disk < load.size(); ++disk) {
    if (load[disk] > busy[disk]) result.finish = std::max(result.finish, load[disk]);
  }
  return result;
}

}  // namespace terrace
