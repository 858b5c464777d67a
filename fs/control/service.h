// What the daemon does for each request on the admin socket. Thread-safe.
#pragma once

#include "fs/control/json.h"
#include "fs/control/prompt_health.h"
#include "fs/control/request.h"

namespace terrace {

class ControlService {
 public:
  ControlService(Pool& pool, const DriveBook& drives, const std::string& mount_point)
      : pool_(pool), mount_point_(mount_point), health_(pool, drives, mount_point) {}
  Json handle(const ControlRequest& request);
  PromptHealth& health() { return health_; }
  // Requests that take long then fail.
  void begin_ending() { ending_ = true; }

 private:
  Json status();
  Json list_jobs();
  Json find_job(const ControlRequest& request);
  Json take_unreported_failures();
  Json begin_job(const ControlRequest& request);
  Json finish_work(const ControlRequest& request);
  Json change_disk(const ControlRequest& request);
  Json policy(const ControlRequest& request);
  Json config(const ControlRequest& request);
  std::string new_disk_path(const ControlRequest& request) const;

  Pool& pool_;
  std::atomic<bool> ending_ = false;
  const std::string mount_point_;
  PromptHealth health_;
};

}  // namespace terrace
