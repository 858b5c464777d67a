// Waits for a moment without sleeping, for as long as that pays. Thread-safe.
//
// Falling asleep and being woken takes as long as a small request or a quick disk does. It never
// yields, which on a busy machine would give away milliseconds.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>

namespace terrace {

class Spinner {
 public:
  explicit Spinner(std::chrono::microseconds longest) : longest_(longest) {}

  // Calls `ready` until it is true, or the time is up. Once it has been up in vain, ever more calls
  // give false at once: the wait is then a long one, or what is waited for needs our core.
  template <typename Ready>
  bool spin(Ready ready) {
    constexpr int32_t kLongestRest = 256;
    if (rest_ > 0 && rest_-- > 0) return false;
    const auto until = std::chrono::steady_clock::now() + longest_;
    do {
      if (!ready()) continue;
      next_rest_ = next_rest_ / 2;
      return true;
    } while (std::chrono::steady_clock::now() < until);
    rest_ = next_rest_.exchange(std::min(2 * next_rest_ + 1, kLongestRest));
    return false;
  }

 private:
  const std::chrono::microseconds longest_;
  std::atomic<int32_t> rest_ = 0;
  std::atomic<int32_t> next_rest_ = 0;
};

}  // namespace terrace
