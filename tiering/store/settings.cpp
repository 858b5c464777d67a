#include "tiering/store/settings.h"

#include <algorithm>

#include "tiering/base/units.h"
#include "tiering/disk/spindle.h"

namespace terrace {

std::optional<uint64_t> Settings::get(Setting setting) const {
  const uint64_t stored = ledger_.get(Account::kSetting, static_cast<uint64_t>(setting));
  return stored == 0 ? std::nullopt : std::optional(stored - 1);
}

void Settings::set(Setting setting, std::optional<uint64_t> value) {
  ledger_.set(Account::kSetting, static_cast<uint64_t>(setting), value ? *value + 1 : 0);
}

Duration Settings::time(Setting setting) const {
  const std::optional<uint64_t> milliseconds = get(setting);
  return milliseconds ? Duration(std::chrono::milliseconds(*milliseconds)) : std::chrono::hours(1);
}

uint64_t Settings::stream_cutoff(uint64_t hot_size) const {
  return get(Setting::kStreamCutoff).value_or(std::min(256 * kMiB, hot_size / 8));
}

std::optional<Duration> Settings::sleep_after() const {
  if (!get(Setting::kSleepAfter)) return kDefaultSleepAfter;
  return get(Setting::kSleepAfter) == kNeverMilliseconds ? std::nullopt
                                                         : std::optional(time(Setting::kSleepAfter));
}

}  // namespace terrace
