#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <string>
#include <thread>

#include "tiering/base/clock.h"

namespace terrace {

// A thread that calls `step` for as long as it returns true, and otherwise sleeps for `pause` or
// until it is woken. An error is logged, unless it is the same as the last one, and means a pause.
class Worker {
 public:
  Worker(std::string name, Duration pause, std::function<bool()> step);
  ~Worker() { stop(); }
  void start();
  void wake();
  // Waits for the step that is running.
  void stop();

 private:
  void run();

  const std::string name_;
  const Duration pause_;
  const std::function<bool()> step_;
  std::mutex mutex_;
  std::condition_variable changed_;
  bool woken_ = false;
  bool stopped_ = false;
  std::thread thread_;
};

}  // namespace terrace
