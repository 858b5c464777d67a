#include "tools/terrace/web/privacy.h"

namespace terrace::cli {
namespace {

constexpr char kHiddenName[] = "(hidden)";

}  // namespace

Json status_without_names(Json status) {
  for (Json& path : status["damaged_files"]) path = kHiddenName;
  for (Json& range : status["damaged_ranges"]) range["path"] = kHiddenName;
  // Metrics need each to differ.
  for (Json& quota : status["quotas"]) quota["path"] = "(inode " + quota["inode"].dump() + ")";
  for (Json& finding : status["findings"]) {
    // An older daemon does not tell.
    if (!finding.value("names_files", finding.at("severity") == "notice")) continue;
    finding["problem"] = "There is a notice about a directory or a file, whose name takes the token to see.";
    finding["advice"] = finding["command"] = "";
  }
  return status;
}

Json stats_without_names(Json stats) {
  for (Json& disk : stats["disks"]) {
    if (part_of(part_of(disk, "woken_by"), "path").is_string()) disk["woken_by"]["path"] = kHiddenName;
  }
  return stats;
}

}  // namespace terrace::cli
