// Runs the admin's program whenever the pool's health changes, and at once if it starts unhealthy. If asked,
// it also does for each new notice.
#pragma once

#include <atomic>
#include <set>
#include <string>

#include "fs/control/prompt_health.h"
#include "tiering/pool/worker.h"

namespace terrace {

class HealthHook {
 public:
  HealthHook(PromptHealth& health, std::string program, bool tells_notices, std::string mount_point);
  ~HealthHook();

 private:
  void look();
  const Finding* take_new_notice(const Health& health);

  PromptHealth& health_;
  const std::string program_;
  const bool tells_notices_;
  const std::string mount_point_;
  PoolState last_state_ = PoolState::kHealthy;
  std::string last_troubles_;
  std::multiset<std::string> notices_told_;  // and still standing: their commands and advice
  std::atomic<bool> ending_ = false;
  Worker worker_;  // last, because its thread uses the rest
};

}  // namespace terrace
