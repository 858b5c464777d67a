#include <algorithm>

#include "tiering/base/text.h"
#include "tools/terrace/command.h"
#include "tools/terrace/progress.h"
#include "tools/terrace/target.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

int run_tier(const std::string& kind, const Arguments& arguments) {
  const std::vector<std::string> paths = arguments.all("PATH");
  // One bad path moves nothing.
  std::vector<Target> targets(paths.size());
  std::ranges::transform(paths, targets.begin(), find_target);
  // All are started before any is awaited, so that Ctrl-C leaves none out.
  std::map<std::string, ControlClient> clients;
  std::vector<uint64_t> ids;
  for (const Target& target : targets) {
    ControlClient& client = clients.try_emplace(target.mount.device, target.mount).first->second;
    ids.push_back(number_at(client.call({"start", {{"kind", kind}, {"inode", target.inode}}}), "job"));
  }
  int status = kExitSuccess;
  Json jobs = Json::array();
  for (size_t i = 0; i < targets.size(); ++i) {
    Json job;
    try {
      job = follow_job(clients.at(targets[i].mount.device), ids[i], arguments);
    } catch (const Error& error) {
      // Of very many paths, the first ended too long ago to be remembered. Again they cost nothing.
      if (error.code() != ENOENT) throw;
      ControlClient& client = clients.at(targets[i].mount.device);
      const Json again = client.call({"start", {{"kind", kind}, {"inode", targets[i].inode}}});
      job = follow_job(client, number_at(again, "job"), arguments);
    }
    const bool failed = job.at("state") != "running" && job.at("state") != "done";
    if (failed || !arguments.has("--json")) status = std::max(status, announce_job(job, quote(paths[i])));
    job["path"] = paths[i];
    jobs.push_back(job);
  }
  if (arguments.has("--json")) print_json({{"jobs", jobs}});
  return status;
}

Command tier_command(const std::string& kind, const char* summary, const char* description) {
  return {"tier " + kind,
          summary,
          description,
          {{"PATH...", "A file or a directory tree in a mounted pool"}, no_wait_flag(), json_flag()},
          {fmt::format("terrace tier {} /mnt/pool/photos", kind)},
          [kind](const Arguments& arguments) { return run_tier(kind, arguments); }};
}

}  // namespace

Commands tier_commands() {
  return {
      tier_command("destage", "Code mirrored data now, and keep one hot copy", ""),
      tier_command("demote", "Leave data coded only", "It is destaged first, and its hot copy is dropped."),
      tier_command("promote", "Give coded data a hot copy",
                   "The copy goes again when the hot tier needs the room; 'policy --pin hot' keeps it.")};
}

}  // namespace terrace::cli
