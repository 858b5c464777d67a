#include "tiering/schedule/schedule.h"

#include <algorithm>
#include <numeric>

namespace terrace {

Schedule schedule_in_order(std::span<const double> busy, std::span<const ReadRequest> requests) {
  std::vector<double> load(busy.begin(), busy.end());
  Schedule schedule;
  for (const ReadRequest& request : requests) {
    const std::vector<ReadOption>& options = request.options;
    std::vector<uint32_t> order(options.size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::stable_sort(order, {},
                             [&](uint32_t i) { return load[options[i].disk] + options[i].seconds; });
    order.resize(request.needed);
    for (const uint32_t i : order) load[options[i].disk] += options[i].seconds;
    schedule.push_back(std::move(order));
  }
  return schedule;
}

Schedule schedule_batch(std::span<const double> busy, std::span<const ReadRequest> requests) {
  return schedule_in_order(busy, requests);
}

}  // namespace terrace
