#include "tools/sim/papers/relaxation.h"

#include <ClpSimplex.hpp>
#include <algorithm>
#include <cmath>

#include "tiering/base/error.h"

namespace terrace::sim {

// A row for each disk, as if it read all its second copies; a column for each share, and one for the finish.
std::vector<double> solve_relaxation(std::span<const double> busy, std::span<const ReadRequest> requests) {
  std::vector<double> row_limits(busy.size());
  std::ranges::transform(busy, row_limits.begin(), [](double seconds) { return -seconds; });
  std::vector<CoinBigIndex> starts{0};
  std::vector<int> rows;
  std::vector<double> elements;
  for (const ReadRequest& request : requests) {
    const ReadOption& first = request.options.at(0);
    const ReadOption& second = request.options.at(1);
    rows.insert(rows.end(), {static_cast<int>(first.disk), static_cast<int>(second.disk)});
    elements.insert(elements.end(), {first.seconds, -second.seconds});
    starts.push_back(static_cast<CoinBigIndex>(rows.size()));
    row_limits[second.disk] -= second.seconds;
  }
  for (size_t disk = 0; disk < busy.size(); ++disk) rows.push_back(static_cast<int>(disk));
  elements.resize(rows.size(), -1);
  starts.push_back(static_cast<CoinBigIndex>(rows.size()));
  std::vector<double> column_limits(requests.size(), 1);
  column_limits.push_back(COIN_DBL_MAX);
  std::vector<double> objective(requests.size(), 0);
  objective.push_back(1);

  ClpSimplex model;
  model.setLogLevel(0);
  model.loadProblem(static_cast<int>(objective.size()), static_cast<int>(busy.size()), starts.data(),
                    rows.data(), elements.data(), nullptr, column_limits.data(), objective.data(), nullptr,
                    row_limits.data());
  model.dual();
  if (!model.isProvenOptimal()) fail(EDOM, "Clp found no optimum: status {}", model.status());
  std::vector<double> shares(model.getColSolution(), model.getColSolution() + requests.size());
  for (double& share : shares) {
    if (std::abs(share - std::round(share)) < 1e-6) share = std::round(share);
  }
  return shares;
}

double rounded_finish(std::span<const double> busy, std::span<const ReadRequest> requests,
                      std::span<const double> shares, double seek_seconds) {
  std::vector<double> load(busy.begin(), busy.end());
  for (size_t r = 0; r < requests.size(); ++r) {
    for (const size_t copy : {0, 1}) {
      const ReadOption& option = requests[r].options[copy];
      const double share = copy == 0 ? shares[r] : 1 - shares[r];
      if (share > 0) load[option.disk] += seek_seconds + share * (option.seconds - seek_seconds);
    }
  }
  return std::ranges::max(load);
}

// A vertex of the LP divides fewer blocks than there are disks, so all choices can be tried.
Schedule match_divided_blocks(std::span<const double> busy, std::span<const ReadRequest> requests,
                              std::span<const double> shares) {
  Schedule schedule;
  std::vector<size_t> divided;
  for (size_t r = 0; r < requests.size(); ++r) {
    schedule.push_back({shares[r] == 1 ? 0U : 1U});
    if (shares[r] > 0 && shares[r] < 1) divided.push_back(r);
  }
  Schedule best;
  double soonest = INFINITY;
  std::vector<int> taken(busy.size());
  for (uint32_t picks = 0; divided.size() <= busy.size() && picks < 1U << divided.size(); ++picks) {
    std::ranges::fill(taken, 0);
    for (size_t i = 0; i < divided.size(); ++i) {
      const uint32_t copy = (picks >> i) & 1;
      schedule[divided[i]].front() = copy;
      ++taken[requests[divided[i]].options[copy].disk];
    }
    if (std::ranges::max(taken) > 1) continue;
    if (const double finish = finish_time(busy, requests, schedule); finish < soonest) {
      soonest = finish;
      best = schedule;
    }
  }
  if (best.empty()) fail(EDOM, "Clp's optimum is no vertex: its divided blocks have no matching");
  return best;
}

}  // namespace terrace::sim
