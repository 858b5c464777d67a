// Runs the admin's program whenever the pool's health changes, and at once if it starts unhealthy.
#pragma once

#include <atomic>
#include <string>

#include "fs/control/prompt_health.h"
#include "tiering/pool/worker.h"

namespace terrace {

class HealthHook {
 public:
  HealthHook(PromptHealth& health, std::string program, std::string mount_point);
  ~HealthHook();

 private:
  void look();

  PromptHealth& health_;
  const std::string program_;
  const std::string mount_point_;
  PoolState last_state_ = PoolState::kHealthy;
  std::string last_troubles_;
  std::atomic<bool> ending_ = false;
  Worker worker_;  // last, because its thread uses the rest
};

}  // namespace terrace
