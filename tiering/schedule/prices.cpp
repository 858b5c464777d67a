#include <algorithm>
#include <limits>
#include <vector>

#include "tiering/schedule/assignment.h"

namespace terrace {
namespace {

// Forty rounds, or fewer where wide stripes would make them slow.
size_t rounds_for(std::span<const ReadRequest> requests) {
  constexpr size_t kStepsPerRequest = 160;
  size_t steps = 1;
  for (const ReadRequest& request : requests) {
    steps += request.options.size() * (request.options.size() - request.needed + 1);
  }
  return std::clamp<size_t>((kStepsPerRequest * requests.size() + 1) / steps, 4, 40);
}

// Raises the prices of the disks that end after the others, by at most the factor 1 + step.
void adjust_prices(std::vector<double>& prices, const Assignment& assignment, std::span<const double> busy,
                   double step) {
  double work = 0;
  double ends = 0;
  double readers = 0;
  for (uint32_t disk = 0; disk < prices.size(); ++disk) {
    const double own = assignment.load(disk) - busy[disk];
    if (own <= kSameSeconds) continue;
    work += own;
    ends += assignment.load(disk);
    ++readers;
  }
  if (readers == 0) return;
  for (uint32_t disk = 0; disk < prices.size(); ++disk) {
    prices[disk] *= 1 + step * std::clamp((assignment.load(disk) * readers - ends) / work, -1.0, 1.0);
  }
}

}  // namespace

void choose_by_prices(Assignment& assignment) {
  const auto requests = assignment.requests();
  for (size_t r = 0; r < requests.size(); ++r) assignment.choose(r, 0);
  std::vector<double> busy(assignment.disks());
  for (uint32_t disk = 0; disk < busy.size(); ++disk) busy[disk] = assignment.load(disk);

  std::vector<double> prices(busy.size(), 1);
  Assignment trial = assignment;
  double best = std::numeric_limits<double>::infinity();
  const size_t rounds = rounds_for(requests);
  for (size_t round = 0; round < rounds; ++round) {
    for (size_t r = 0; r < requests.size(); ++r) {
      const ReadOption* const options = requests[r].options.data();
      trial.choose(r, cheapest_options(requests[r], [&](uint32_t i) {
                     return prices[options[i].disk] * options[i].seconds;
                   }));
    }
    if (const double finish = trial.finish(); round == 0 || finish < best) {
      best = finish;
      assignment = trial;
    }
    adjust_prices(prices, trial, busy, 2.0 / static_cast<double>(round + 8));
  }
}

}  // namespace terrace
