// Progress of work that the command does itself, on standard error.
#pragma once

#include <unistd.h>

#include <cstdio>
#include <string>
#include <utility>

#include "tiering/base/clock.h"
#include "tiering/base/error.h"
#include "tiering/base/units.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {

// A bar on a terminal, and otherwise a line each minute.
class Meter {
 public:
  explicit Meter(std::string name) : name_(std::move(name)) {}

  void show(uint64_t done_bytes, uint64_t total_bytes) {
    const Duration now = clock_.steady();
    if (now - shown_at_ < (terminal_ ? std::chrono::milliseconds(300) : std::chrono::minutes(1))) return;
    shown_at_ = now;
    const std::string text = fmt::format("{}, {} of {}", percent(done_bytes, total_bytes),
                                         format_size(done_bytes), format_size(total_bytes));
    const std::string line =
        terminal_ ? fmt::format("\r{} {} {}\x1b[K", name_, bar(done_bytes, total_bytes, 24), text)
                  : fmt::format("{}: {}\n", name_, text);
    std::fputs(line.c_str(), stderr);
    drawn_ = terminal_;
  }
  // Call before printing anything else.
  void erase() {
    if (std::exchange(drawn_, false)) std::fputs("\r\x1b[K", stderr);
  }

 private:
  const std::string name_;
  const bool terminal_ = is_terminal(STDERR_FILENO);
  const SystemClock clock_;
  Duration shown_at_ = clock_.steady();
  bool drawn_ = false;
};

}  // namespace terrace::cli
