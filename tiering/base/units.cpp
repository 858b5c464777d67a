#include "tiering/base/units.h"

#include <array>
#include <cctype>
#include <charconv>
#include <cmath>
#include <optional>
#include <utility>

#include "tiering/base/error.h"
#include "tiering/base/text.h"

namespace terrace {
namespace {

struct Quantity {
  double value = 0;
  std::string unit;  // in lower case
};

void skip_blanks(std::string_view& text) {
  while (!text.empty() && std::isspace(static_cast<uint8_t>(text.front())) != 0) text.remove_prefix(1);
}

// Takes a number and the letters after it from the front of `text`.
std::optional<Quantity> take_quantity(std::string_view& text) {
  skip_blanks(text);
  Quantity quantity;
  const std::string_view digits = text.substr(0, text.find_first_not_of("0123456789."));
  const char* const end = digits.data() + digits.size();
  const auto parsed = std::from_chars(digits.data(), end, quantity.value, std::chars_format::fixed);
  if (parsed.ec != std::errc() || parsed.ptr != end) return std::nullopt;
  text.remove_prefix(digits.size());
  skip_blanks(text);
  for (; !text.empty() && std::isalpha(static_cast<uint8_t>(text.front())) != 0; text.remove_prefix(1)) {
    quantity.unit += static_cast<char>(std::tolower(static_cast<uint8_t>(text.front())));
  }
  skip_blanks(text);
  return quantity;
}

std::optional<double> bytes_in(std::string_view unit) {
  if (unit.empty() || unit == "b") return 1;
  const size_t power = std::string_view("kmgtpe").find(unit.front());
  const std::string_view rest = unit.substr(1);
  if (power == std::string_view::npos) return std::nullopt;
  if (rest.empty() || rest == "i" || rest == "ib") return std::pow(1024.0, static_cast<double>(power + 1));
  if (rest == "b") return std::pow(1000.0, static_cast<double>(power + 1));
  return std::nullopt;
}

std::optional<double> seconds_in(std::string_view unit) {
  if (unit == "ms") return 0.001;
  constexpr std::array<std::pair<std::string_view, double>, 9> kUnits = {{{"seconds", 1},
                                                                          {"secs", 1},
                                                                          {"minutes", 60},
                                                                          {"mins", 60},
                                                                          {"hours", 3600},
                                                                          {"hrs", 3600},
                                                                          {"days", 86400},
                                                                          {"weeks", 604800},
                                                                          {"wks", 604800}}};
  for (const auto& [name, seconds] : kUnits) {
    if (name.starts_with(unit)) return seconds;
  }
  return std::nullopt;
}

constexpr double kLargestQuantity = 9e18;

}  // namespace

uint64_t parse_size(std::string_view text) {
  std::string_view rest = text;
  const auto quantity = take_quantity(rest);
  const auto unit = quantity ? bytes_in(quantity->unit) : std::nullopt;
  if (!unit || !rest.empty()) {
    fail(EINVAL, "cannot read the size {}: write a number and a unit, such as 500M, 1.5TiB or 4TB",
         quote(text));
  }
  const double bytes = quantity->value * *unit;
  if (bytes > kLargestQuantity) fail(EINVAL, "the size {} is too large: the limit is 7 EiB", quote(text));
  return static_cast<uint64_t>(std::llround(bytes));
}

Duration parse_duration(std::string_view text) {
  double nanoseconds = 0;
  std::string_view rest = text;
  for (bool first = true; first || !rest.empty(); first = false) {
    const auto quantity = take_quantity(rest);
    const auto unit = quantity ? seconds_in(quantity->unit) : std::nullopt;
    if (!unit || (quantity->unit.empty() && !(first && rest.empty()))) {
      fail(EINVAL, "cannot read the time {}: write a number and a unit, such as 90s, 10m, 1h or 7d",
           quote(text));
    }
    nanoseconds += quantity->value * *unit * 1e9;
  }
  if (nanoseconds > kLargestQuantity / 2) {
    fail(EINVAL, "the time {} is too long: the limit is 140 years", quote(text));
  }
  return Duration(std::llround(nanoseconds));
}

std::string format_size(uint64_t bytes) {
  if (bytes < 1000) return fmt::format("{} B", bytes);
  double value = static_cast<double>(bytes) / 1024;
  size_t power = 0;
  for (; value >= 999.5; ++power) value /= 1024;
  const int decimals = (value < 99.95 ? 1 : 0) + (value < 9.995 ? 1 : 0);
  return fmt::format("{:.{}f} {}iB", value, decimals, std::string_view("KMGTPE")[power]);
}

std::string format_duration(Duration duration) {
  const int64_t seconds = std::chrono::duration_cast<std::chrono::seconds>(duration).count();
  const int64_t milliseconds = std::chrono::duration_cast<std::chrono::milliseconds>(duration).count();
  if (seconds == 0 && milliseconds > 0) return fmt::format("{}ms", milliseconds);
  constexpr std::array<std::pair<int64_t, char>, 4> kUnits = {
      {{86400, 'd'}, {3600, 'h'}, {60, 'm'}, {1, 's'}}};
  for (size_t i = 0; i + 1 < kUnits.size(); ++i) {
    const auto [large, large_name] = kUnits.at(i);
    const auto [small, small_name] = kUnits.at(i + 1);
    if (seconds < large) continue;
    const int64_t rest = seconds % large / small;
    return fmt::format("{}{}", seconds / large, large_name) +
           (rest == 0 ? "" : fmt::format("{}{}", rest, small_name));
  }
  return fmt::format("{}s", seconds);
}

}  // namespace terrace
