// The pool's health within two seconds, also while a hung disk holds up the catalog. Thread-safe.
#pragma once

#include <future>

#include "fs/control/drive_book.h"
#include "tiering/base/mutex.h"
#include "tiering/pool/health.h"

namespace terrace {

struct HealthAnswer {
  Health health;
  bool fresh = true;  // if not, it is the last full report, with the disks as they are now
};

class PromptHealth {
 public:
  PromptHealth(Pool& pool, const DriveBook& drives, const std::string& mount_point)
      : pool_(pool), drives_(drives), mount_point_(mount_point), monitor_(pool, mount_point) {}
  HealthAnswer get();

 private:
  Health full_report();
  Health patch_last();

  Pool& pool_;
  const DriveBook& drives_;
  const std::string mount_point_;
  HealthMonitor monitor_;
  Mutex mutex_;
  Health last_ GUARDED_BY(mutex_);
  std::shared_future<Health> pending_ GUARDED_BY(mutex_);  // last, because its end waits for the report
};

}  // namespace terrace
