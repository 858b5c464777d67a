// The pool's settings, stored in the catalog. They are reached through Space.
#pragma once

#include <array>
#include <optional>
#include <string_view>

#include "tiering/base/memory_allowance.h"
#include "tiering/base/work_hours.h"
#include "tiering/catalog/ledger.h"

namespace terrace {

// Stored in the catalog: add only at the end.
enum class Setting : uint8_t {
  kHotSize,
  kDestageAfter,
  kStreamCutoff,
  kHealAfter,
  kScrubRate,
  kSleepAfter,
  kMemory
};

struct SettingInfo {
  Setting setting{};
  std::string_view name;
  bool is_time = false;  // kept in milliseconds; the others are sizes
  std::string_view meaning;
};

inline constexpr std::array kSettings = {
    SettingInfo{Setting::kHotSize, "hot-size", false, "space for mirrored and cached data"},
    SettingInfo{Setting::kDestageAfter, "destage-after", true, "code data not written for this long"},
    SettingInfo{Setting::kStreamCutoff, "stream-cutoff", false, "code a sequential write past this"},
    SettingInfo{Setting::kHealAfter, "heal-after", true, "rebuild a disk away for this long"},
    SettingInfo{Setting::kScrubRate, "scrub-rate", false, "the most that a scrub reads"},
    SettingInfo{Setting::kSleepAfter, "sleep-after", true, "hard disks idle for this long may be asleep"},
    SettingInfo{Setting::kMemory, "memory", false, "what the daemon keeps itself within"},
};

// A time setting of "never", in milliseconds: longer than any that can be typed, and safe to add to now.
constexpr uint64_t kNeverMilliseconds = 5'000'000'000'000;

class Settings {
 public:
  explicit Settings(Ledger& ledger) : ledger_(ledger) {}

  // Empty while the default applies.
  std::optional<uint64_t> get(Setting setting) const;
  void set(Setting setting, std::optional<uint64_t> value);

  Duration destage_after() const { return time(Setting::kDestageAfter); }
  Duration heal_after() const { return time(Setting::kHealAfter); }
  uint64_t stream_cutoff(uint64_t hot_size) const;
  uint64_t scrub_rate() const { return get(Setting::kScrubRate).value_or(0); }
  uint64_t memory() const { return get(Setting::kMemory).value_or(kUsualMemoryBytes); }
  // Empty if they never sleep.
  std::optional<Duration> sleep_after() const;
  WorkHours work_hours() const { return WorkHours::unpack(ledger_.get(Account::kWorkHours)); }
  void set_work_hours(const WorkHours& hours) { ledger_.set(Account::kWorkHours, 0, hours.packed()); }

 private:
  Duration time(Setting setting) const;
  Ledger& ledger_;
};

}  // namespace terrace
