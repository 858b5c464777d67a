#include "tiering/pool/retention.h"

#include <algorithm>
#include <charconv>
#include <chrono>
#include <numeric>

#include "tiering/base/error.h"
#include "tiering/base/text.h"
#include "tiering/catalog/snapshots.h"

namespace terrace {
namespace {

constexpr std::string_view kPeriodLetters = "hdwmy";

}  // namespace

Retention parse_retention(std::string_view text) {
  // The rest are left for the owner's own.
  constexpr uint64_t kMostKept = kMostSnapshots / 10 * 9;
  Retention retention{};
  if (text == "off" || text == "default") return retention;
  for (size_t at = 0; at <= text.size();) {
    const std::string_view term = text.substr(at, text.find(',', at) - at);
    at += term.size() + 1;
    uint32_t count = 0;
    const auto [letter, error] = std::from_chars(term.data(), term.data() + term.size(), count);
    const bool has_one_letter = error == std::errc{} && letter + 1 == term.data() + term.size();
    const size_t period = has_one_letter ? kPeriodLetters.find(*letter) : std::string_view::npos;
    if (period == std::string_view::npos || count == 0 || retention.at(period) != 0) {
      fail(EINVAL,
           "{} is off, or counts of hours, days, weeks, months and years, each once and above 0, such as "
           "48h,30d,12m; and not {}",
           kRetentionSetting, quote(text));
    }
    retention.at(period) = count;
  }
  if (std::accumulate(retention.begin(), retention.end(), uint64_t{0}) > kMostKept)
    fail(EINVAL, "{} keeps at most {} snapshots in all", kRetentionSetting, kMostKept);
  return retention;
}

std::string format_retention(const Retention& retention) {
  std::string text;
  for (size_t period = 0; period < retention.size(); ++period) {
    if (retention.at(period) != 0)
      text += fmt::format("{}{}{}", text.empty() ? "" : ",", retention.at(period), kPeriodLetters[period]);
  }
  return text.empty() ? "off" : text;
}

int64_t period_number(Period period, int64_t time) {
  namespace chrono = std::chrono;
  const chrono::sys_seconds moment{chrono::seconds(time)};
  const chrono::sys_days day = chrono::floor<chrono::days>(moment);
  const chrono::year_month_day date(day);
  // 1970 began on a Thursday.
  const std::array<int64_t, 5> numbers = {
      chrono::floor<chrono::hours>(moment).time_since_epoch().count(), day.time_since_epoch().count(),
      chrono::floor<chrono::weeks>(day + chrono::days(3)).time_since_epoch().count(),
      12 * int{date.year()} + static_cast<int>(unsigned{date.month()}), int{date.year()}};
  return numbers.at(static_cast<size_t>(period));
}

std::vector<bool> which_to_keep(const Retention& retention, const std::vector<int64_t>& times) {
  std::vector<bool> kept(times.size());
  if (!kept.empty()) kept.back() = true;
  for (size_t index = 0; index < retention.size(); ++index) {
    const auto period = static_cast<Period>(index);
    uint64_t left = retention.at(index);
    for (size_t i = times.size(); left != 0 && i-- > 0;) {
      if (i != 0 && period_number(period, times[i - 1]) == period_number(period, times[i])) continue;
      kept[i] = true;
      --left;
    }
  }
  return kept;
}

}  // namespace terrace
