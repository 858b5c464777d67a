// Fills the History from the daemon, and keeps it on the host between runs.
#pragma once

#include "tools/terrace/web/history.h"
#include "tools/terrace/web/pool_link.h"

namespace terrace::cli {

class Recorder {
 public:
  Recorder(PoolLink& link, History& history, std::string directory)
      : link_(link), history_(history), directory_(std::move(directory)) {}
  ~Recorder();

  // Call it every History::kSampleSeconds.
  void sample();

 private:
  void save();

  PoolLink& link_;
  History& history_;
  const std::string directory_;
  std::optional<std::string> file_;  // that the history belongs to; empty text if the host has no place
  bool knows_pool_ = false;          // since the last gap, in which another may have been mounted
  Duration saved_at_ = SystemClock().steady();
};

}  // namespace terrace::cli
