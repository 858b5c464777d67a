// The web server's line to the daemon. It can only ask, and outlasts unmounts. Thread-safe.
//
// It never opens a path in the mount, which would hang with the daemon and keep the pool from unmounting.
#pragma once

#include <map>
#include <mutex>
#include <optional>

#include "fs/control/client.h"

namespace terrace::cli {

class PoolLink {
 public:
  explicit PoolLink(std::string mount_point) : mount_point_(std::move(mount_point)) {}
  const std::string& mount_point() const { return mount_point_; }

  // These throw ENOENT if the pool is not mounted, ENOTCONN if its daemon has died, and ETIMEDOUT if that is
  // silent. Those with no arguments may answer from a moment ago, so that many viewers cost no more than one.
  Json status() { return recent("status", std::chrono::milliseconds(900)); }
  Json stats() { return recent("stats", std::chrono::milliseconds(900)); }
  Json jobs() { return recent("jobs", std::chrono::milliseconds(900)); }
  Json settings() { return recent("config", std::chrono::milliseconds(900)); }
  Json snapshots() { return recent("snapshot-glance", std::chrono::seconds(5)); }
  // It reads nothing from the catalog's disks.
  Json stats_without_names() { return ask({"stats", {{"without-names", ""}}}); }
  Json entries(uint64_t directory, uint64_t after) {
    return ask({"entries", {{"inode", std::to_string(directory)}, {"after", std::to_string(after)}}});
  }

 private:
  Json ask(const ControlRequest& request);
  Json recent(const std::string& operation, Duration age);
  std::unique_lock<std::timed_mutex> take_turn();
  Json call(const ControlRequest& request);
  [[noreturn]] void fail_as_silent() const;

  const std::string mount_point_;
  std::timed_mutex turn_;  // for the rest
  std::optional<ControlClient> client_;
  bool awaits_late_answer_ = false;
  std::map<std::string, std::pair<Duration, Json>> answers_;
};

}  // namespace terrace::cli
