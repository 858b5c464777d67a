// Time, injected so that tests can move it.
#pragma once

#include <chrono>

namespace terrace {

using Duration = std::chrono::nanoseconds;

inline double seconds_of(Duration duration) { return std::chrono::duration<double>(duration).count(); }

// Safe to call from any thread.
class Clock {
 public:
  virtual ~Clock() = default;
  // Since 1970. It can jump: use it only for what is stored or shown.
  virtual Duration wall() const = 0;
  // Since some fixed moment. It never goes back.
  virtual Duration steady() const = 0;
};

class SystemClock final : public Clock {
 public:
  Duration wall() const override { return std::chrono::system_clock::now().time_since_epoch(); }
  Duration steady() const override { return std::chrono::steady_clock::now().time_since_epoch(); }
};

}  // namespace terrace
