// Keeps space from being freed under a read that has looked its place up.
#pragma once

#include <future>
#include <memory>
#include <utility>

namespace terrace {

// Both methods need the catalog lock.
class ReadPins {
 public:
  using Pin = std::shared_ptr<void>;
  Pin pin() const { return current_; }
  // Ready once every pin taken since the last call has been dropped.
  std::future<void> retire() {
    std::future<void> drained = current_->ended.get_future();
    current_ = std::make_shared<Era>();
    return drained;
  }

 private:
  struct Era {
    std::promise<void> ended;
    ~Era() { ended.set_value(); }
  };
  std::shared_ptr<Era> current_ = std::make_shared<Era>();
};

}  // namespace terrace
