#include "tiering/placement/risk.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <vector>

#include "tiering/base/error.h"

namespace terrace {
namespace {

constexpr double kSecondsPerYear = 365.25 * 86400;

void check_model(const FailureModel& model) {
  if (!std::isfinite(model.yearly_failure_rate) || model.yearly_failure_rate < 0) {
    fail(EINVAL, "the yearly failure rate must be 0 or more, not {}", model.yearly_failure_rate);
  }
  if (!std::isfinite(model.rebuild_bytes_per_second) || model.rebuild_bytes_per_second <= 0) {
    fail(EINVAL, "the rebuild speed must be more than 0, not {}", model.rebuild_bytes_per_second);
  }
  if (model.delay < Duration::zero()) fail(EINVAL, "the delay before a rebuild cannot be negative");
}

}  // namespace

LossEstimate estimate_loss(std::span<const Level> levels, uint32_t parity, const FailureModel& model) {
  check_model(model);
  std::map<uint32_t, uint64_t> stored;
  for (const Level& level : levels) {
    if (level.data_shards(parity) == 0) continue;
    for (const uint32_t slot : level.slots) stored[slot] += level.thickness();
  }
  if (stored.empty()) fail(EINVAL, "redundancy {} needs at least {} disks", parity, parity + 1);

  // down[j] is the share of time in which just j of the domains seen so far are down.
  std::vector<double> down(parity + 1);
  down[0] = 1;
  double longest = 0;
  for (const auto& [slot, bytes] : stored) {
    const double rebuild = static_cast<double>(bytes) / model.rebuild_bytes_per_second;
    longest = std::max(longest, rebuild);
    const double odds = model.yearly_failure_rate * (seconds_of(model.delay) + rebuild) / kSecondsPerYear;
    for (uint32_t j = parity; j > 0; --j) down[j] = (down[j] + down[j - 1] * odds) / (1 + odds);
    down[0] /= 1 + odds;
  }
  if (longest > kSecondsPerYear) {
    fail(EINVAL, "a rebuild at {:.0f} bytes a second would take over a year: give a higher speed",
         model.rebuild_bytes_per_second);
  }
  const double losses =
      down[parity] * static_cast<double>(stored.size() - parity) * model.yearly_failure_rate;
  // Without parity the first failure is a loss, and no time is spent down before it.
  const double rate = parity == 0 ? static_cast<double>(stored.size()) * model.yearly_failure_rate : losses;
  return {-std::expm1(-rate), std::chrono::duration_cast<Duration>(std::chrono::duration<double>(longest))};
}

}  // namespace terrace
