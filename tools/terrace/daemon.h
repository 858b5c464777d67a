// The process that serves a mount.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "fs/control/mount_options.h"
#include "fs/control/mount_table.h"

namespace terrace::cli {

// All paths are resolved.
struct DaemonPlan {
  std::vector<std::string> members;
  std::string source;  // as /proc/mounts shows it
  std::string mount_point;
  MountOptions options;
  bool foreground = false;
};

// Throws if the member and the mount point are one inside the other.
void require_apart_from_mount(const std::string& member, const std::string& mount_point);

// Opens the pool, mounts it, serves it until it is unmounted, and closes it. Call it before any thread
// has started. `mounted` is called just before the first request is served, and must not wait for one.
void run_daemon(const DaemonPlan& plan, const std::function<void()>& mounted);

}  // namespace terrace::cli
