#pragma once

#include <atomic>
#include <functional>
#include <string>
#include <thread>

#include "tiering/base/bell.h"

namespace terrace {

// A thread that calls `step` for as long as it returns true, and otherwise sleeps for `pause` or until the
// bell rings. An error is logged, unless it is the same as the last one, and means a pause.
class Worker {
 public:
  // Starts it. `bell` may be shared with other workers, or null.
  Worker(std::string name, Duration pause, std::function<bool()> step, Bell* bell = nullptr);
  // Waits for the step that is running.
  ~Worker();

 private:
  void run();

  const std::string name_;
  const Duration pause_;
  const std::function<bool()> step_;
  Bell own_bell_{Execution::kThreads};
  Bell& bell_;
  std::atomic<bool> stopped_ = false;
  std::thread thread_;
};

}  // namespace terrace
