#include "tiering/base/work_hours.h"

#include <charconv>
#include <ctime>
#include <optional>

#include "tiering/base/error.h"
#include "tiering/base/text.h"

namespace terrace {
namespace {

constexpr uint32_t kMinutesInDay = 24 * 60;

// "2:00" or "02:00", up to "24:00".
std::optional<uint32_t> parse_time_of_day(std::string_view text) {
  const char* const end = text.data() + text.size();
  uint32_t hours = 0;
  uint32_t minutes = 0;
  const auto [colon, error] = std::from_chars(text.data(), end, hours);
  if (error != std::errc() || end - colon != 3 || *colon != ':' ||
      std::from_chars(colon + 1, end, minutes).ptr != end)
    return std::nullopt;
  return hours <= 24 && minutes < 60 && hours * 60 + minutes <= kMinutesInDay
             ? std::optional(hours * 60 + minutes)
             : std::nullopt;
}

}  // namespace

WorkHours WorkHours::parse(std::string_view text) {
  if (text == "always" || text == "default") return {};
  const size_t dash = text.find('-');
  const std::optional<uint32_t> from = parse_time_of_day(text.substr(0, dash));
  const std::optional<uint32_t> to =
      dash == std::string_view::npos ? std::nullopt : parse_time_of_day(text.substr(dash + 1));
  if (!from || !to)
    fail(EINVAL, "work hours are two times of day, such as 02:00-06:00, or always, and not {}", quote(text));
  if (*from == *to)
    fail(EINVAL, "the work hours {} end as they begin: for the whole day, say always", quote(text));
  const WorkHours hours{*from % kMinutesInDay, *to % kMinutesInDay};
  return hours.from == hours.to ? WorkHours{} : hours;
}

std::string WorkHours::text() const {
  return from == to ? "always"
                    : fmt::format("{:02}:{:02}-{:02}:{:02}", from / 60, from % 60, to / 60, to % 60);
}

WorkHours WorkHours::unpack(uint64_t packed) {
  return {static_cast<uint32_t>(packed >> 16) % kMinutesInDay,
          static_cast<uint32_t>(packed & 0xffff) % kMinutesInDay};
}

bool WorkHours::include(Duration since_1970) const {
  const std::time_t seconds = since_1970 / std::chrono::seconds(1);
  std::tm local{};
  if (from == to || localtime_r(&seconds, &local) == nullptr) return true;
  const auto minute = static_cast<uint32_t>(local.tm_hour * 60 + local.tm_min);
  return from < to ? from <= minute && minute < to : from <= minute || minute < to;
}

}  // namespace terrace
