#pragma once

#include "tiering/disk/disk.h"

namespace terrace {

// Real directories. Files and directories are made for their owner alone.
class PosixDisks final : public DiskSource {
 public:
  std::string resolve(const std::string& path) override;
  bool exists(const std::string& path) override;
  std::shared_ptr<Disk> open(const std::string& path) override;
  void make(const std::string& path) override;
};

}  // namespace terrace
