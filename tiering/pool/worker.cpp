#include "tiering/pool/worker.h"

#include <pthread.h>

#include <utility>

#include "tiering/base/log.h"

namespace terrace {

Worker::Worker(std::string name, Duration pause, std::function<bool()> step)
    : name_(std::move(name)), pause_(pause), step_(std::move(step)) {}

void Worker::start() {
  thread_ = std::thread([this] { run(); });
}

void Worker::wake() {
  const std::lock_guard lock(mutex_);
  woken_ = true;
  changed_.notify_one();
}

void Worker::stop() {
  {
    const std::lock_guard lock(mutex_);
    stopped_ = true;
    changed_.notify_one();
  }
  if (thread_.joinable()) thread_.join();
}

void Worker::run() {
  pthread_setname_np(pthread_self(), name_.c_str());
  std::string last_error;
  while (true) {
    bool again = false;
    try {
      again = step_();
      if (again) last_error.clear();
    } catch (const std::exception& error) {
      if (std::exchange(last_error, error.what()) != error.what()) log_error("{}: {}", name_, error.what());
    }
    std::unique_lock lock(mutex_);
    if (!again) changed_.wait_for(lock, pause_, [&] { return woken_ || stopped_; });
    woken_ = false;
    if (stopped_) return;
  }
}

}  // namespace terrace
