// --help.
#pragma once

#include <string>

#include "tools/terrace/command.h"

namespace terrace::cli {

inline constexpr char kPurpose[] =
    "Terrace makes one directory out of disks of any sizes, and keeps it safe when disks fail. Busy data is "
    "mirrored, and idle data is Reed-Solomon coded.";

// "terrace sync [OPTIONS] MOUNT"
std::string usage_line(const Command& command);
std::string command_help(const Command& command);
// Of the commands whose first word is `group`, or of all if it is empty.
std::string overview_help(const std::string& group);

}  // namespace terrace::cli
