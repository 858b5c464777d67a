#pragma once

#include <functional>
#include <utility>

namespace terrace {

// Runs an action, which must not throw, when it is destroyed. Moving it passes that duty on.
class AtExit {
 public:
  AtExit() = default;
  explicit AtExit(std::function<void()> action) : action_(std::move(action)) {}
  AtExit(AtExit&& other) noexcept : action_(std::exchange(other.action_, nullptr)) {}
  AtExit& operator=(AtExit&& other) noexcept {
    if (const std::function<void()> old = std::exchange(action_, std::exchange(other.action_, nullptr)))
      old();
    return *this;
  }
  ~AtExit() {
    if (action_) action_();
  }
  explicit operator bool() const { return action_ != nullptr; }

 private:
  std::function<void()> action_;
};

}  // namespace terrace
