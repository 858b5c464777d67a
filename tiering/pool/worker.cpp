#include "tiering/pool/worker.h"

#include <pthread.h>

#include <utility>

#include "tiering/base/log.h"

namespace terrace {

Worker::Worker(std::string name, Duration pause, std::function<bool()> step, Bell* bell)
    : name_(std::move(name)),
      pause_(pause),
      step_(std::move(step)),
      bell_(bell != nullptr ? *bell : own_bell_),
      thread_([this] { run(); }) {}

Worker::~Worker() {
  stopped_ = true;
  bell_.ring();
  thread_.join();
}

void Worker::run() {
  pthread_setname_np(pthread_self(), name_.c_str());
  std::string last_error;
  for (uint64_t heard = bell_.rings(); !stopped_; heard = bell_.rings()) {
    bool again = false;
    try {
      again = step_();
      if (again) last_error.clear();
    } catch (const std::exception& error) {
      if (std::exchange(last_error, error.what()) != error.what()) log_error("{}: {}", name_, error.what());
    }
    if (!again) bell_.await_ring_after(heard, pause_);
  }
}

}  // namespace terrace
