#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tiering/catalog/tree_rows.h"
#include "tiering/pool/recruit.h"
#include "tiering/pool/remarks.h"

namespace terrace {

struct CreateOptions {
  std::vector<NewDisk> disks;
  uint32_t redundancy = 1;
  std::optional<FileLayout> layout;
  std::optional<Compression> compression;
  std::optional<uint64_t> hot_size;
  std::string name = "terrace";
  bool allow_same_device = false;
  uint32_t uid = 0;  // of the root directory
  uint32_t gid = 0;
};

struct Created {
  Roster roster;
  uint64_t available_bytes = 0;
  uint64_t hot_size = 0;
  Remarks remarks;
};

// Makes a pool, durably. If it throws, the directories are as they were. If it is killed, either the
// pool mounts or it can be made again.
Created create_pool(const Environment& environment, const CreateOptions& options);

}  // namespace terrace
