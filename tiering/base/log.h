// The log. Lines go to spdlog's default logger, made printable.
#pragma once

#include <fmt/format.h>

#include <string_view>
#include <utility>

namespace terrace {

enum class Severity { kInfo, kWarning, kError };

void log_line(Severity severity, std::string_view line);
// Drops every later line, for commands and tests that report in their own way.
void silence_log();

template <typename... Args>
void log_info(fmt::format_string<Args...> format, Args&&... args) {
  log_line(Severity::kInfo, fmt::format(format, std::forward<Args>(args)...));
}
template <typename... Args>
void log_warning(fmt::format_string<Args...> format, Args&&... args) {
  log_line(Severity::kWarning, fmt::format(format, std::forward<Args>(args)...));
}
template <typename... Args>
void log_error(fmt::format_string<Args...> format, Args&&... args) {
  log_line(Severity::kError, fmt::format(format, std::forward<Args>(args)...));
}

}  // namespace terrace
