#include "fs/control/client.h"
#include "tiering/base/text.h"
#include "tiering/pool/quota_admin.h"
#include "tools/terrace/command.h"
#include "tools/terrace/target.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

Row quota_row(const Json& quota) {
  const bool has_size = !quota.at("size_bytes").is_null();
  return {size_at(quota, "used_bytes"), has_size ? size_at(quota, "size_bytes") : "-",
          quota.at("used_files").dump(), quota.at("files").is_null() ? "-" : quota.at("files").dump(),
          text_at(quota, "path")};
}

bool is_exceeded(const Json& quota) {
  const auto passes = [&](const char* used, const char* limit) {
    return !quota.at(limit).is_null() && number_at(quota, used) > number_at(quota, limit);
  };
  return passes("used_bytes", "size_bytes") || passes("used_files", "files");
}

std::string quota_text(const std::string& typed, const Json& reply) {
  const bool has_own = reply.contains("path");
  std::vector<Row> rows = {{"USED", "LIMIT", "FILES", "LIMIT", "DIRECTORY"}};
  if (has_own && !reply.contains("quotas")) rows.push_back(quota_row(reply));
  for (const Json& quota : reply.value("quotas", reply.at("above"))) rows.push_back(quota_row(quota));
  const std::string lead = has_own ? "" : quote(typed) + " has no quota of its own.\n";
  return rows.size() == 1 ? lead : lead + table(rows, "rrrrl");
}

int run_quota(const Arguments& arguments) {
  ControlRequest request{"quota"};
  if (arguments.has("--size"))
    as_usage([&] { return parse_size_limit(request.arguments["size"] = arguments.text("--size")); });
  if (arguments.has("--files"))
    as_usage([&] { return parse_file_limit(request.arguments["files"] = arguments.text("--files")); });
  const Target target = find_target(arguments.text("DIR"));
  request.arguments["inode"] = target.inode;
  const Json reply = ControlClient(target.mount).call(request);
  arguments.has("--json") ? print_json(reply) : print(quota_text(arguments.text("DIR"), reply));
  if (is_exceeded(reply)) tell("it holds more than its quota. Nothing is deleted, but nothing can be added");
  return kExitSuccess;
}

}  // namespace

Commands quota_commands() {
  return {{"quota",
           "Show or set how much a directory may hold",
           "It counts the sizes of the live files below the directory, and holds for root too. On the mount "
           "point it also lists all quotas.",
           {{"DIR", "A directory in a mounted pool"},
            {"--size SIZE", "The limit on their sizes, or none"},
            {"--files N", "The limit on the number of files and directories, or none"},
            json_flag()},
           {"terrace quota --size 500G /mnt/pool/timemachine", "terrace quota /mnt/pool"},
           run_quota}};
}

}  // namespace terrace::cli
