// Changing the options of a pool that is mounted: the command's side, and the daemon's.
#pragma once

#include <string>

#include "fs/control/mount_options.h"
#include "fs/control/request.h"
#include "fs/fuse/durability.h"
#include "tiering/base/mutex.h"

namespace terrace::cli {

// Gives the mount these options. If they make it read-only, everything is durable on return.
void remount(const std::string& mount_point, const MountOptions& options);

// Answers the request "remount", and keeps `durability` in step with the options. Thread-safe.
class RemountService {
 public:
  RemountService(const MountOptions& mounted_with, Durability& durability);
  // Throws if the request asks for what only a new mount can give.
  void handle(const ControlRequest& request);
  const std::atomic<AccessTimeRule>& access_times() const { return access_times_; }

 private:
  const MountOptions& mounted_with_;
  Durability& durability_;
  std::atomic<AccessTimeRule> access_times_;
  Mutex mutex_;
  // The kernel lets no remount change this flag or show it, so once it is set it stays.
  bool dirsync_ GUARDED_BY(mutex_);
};

}  // namespace terrace::cli
