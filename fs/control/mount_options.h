// The words after `-o`. Pure: no I/O.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "fs/tree/access_times.h"
#include "tiering/base/clock.h"

namespace terrace {

struct MountOptions {
  bool read_only = false;
  bool degraded = false;
  bool writeback = false;
  bool sync = false;
  bool dirsync = false;
  bool syncfs = false;
  bool remount = false;
  std::optional<bool> idmap;
  AccessTimeRule access_times;
  Duration member_wait{};
  std::string log_file;
  std::string health_program;
  bool hook_notices = false;
  std::vector<std::string> for_fuse;
};

struct MountOptionHelp {
  std::string_view syntax;
  std::string_view meaning;
};
// Terrace's own options, for the manual and for completion.
const std::vector<MountOptionHelp>& mount_option_help();

// Options are parted by commas. "\," and a comma in double quotes are plain commas. Of two that
// disagree the later counts. Throws EINVAL.
MountOptions parse_mount_options(std::string_view text, bool as_root);

}  // namespace terrace
