#include "tiering/base/log.h"

#include <spdlog/spdlog.h>

#include "tiering/base/text.h"

namespace terrace {

void log_line(Severity severity, std::string_view line) {
  auto level = spdlog::level::info;
  if (severity == Severity::kWarning) level = spdlog::level::warn;
  if (severity == Severity::kError) level = spdlog::level::err;
  const std::string shown = printable(line);
  spdlog::default_logger_raw()->log(level, spdlog::string_view_t(shown));
}

void silence_log() { spdlog::set_level(spdlog::level::off); }

}  // namespace terrace
