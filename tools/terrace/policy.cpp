#include "fs/control/client.h"
#include "tiering/pool/policy_admin.h"
#include "tools/terrace/command.h"
#include "tools/terrace/target.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

int run_policy(const Arguments& arguments) {
  ControlRequest request{"policy"};
  if (arguments.has("--redundancy")) {
    as_usage([&] { return parse_redundancy(arguments.text("--redundancy")); });
    request.arguments["redundancy"] = arguments.text("--redundancy");
  }
  if (arguments.has("--compress")) as_usage([&] { return parse_compression(arguments.text("--compress")); });
  for (const std::string key : {"pin", "snapshots", "layout", "compress"}) {
    if (arguments.has("--" + key)) request.arguments[key] = arguments.text("--" + key);
  }
  const bool changes = !request.arguments.empty();
  const Target target = find_target(arguments.text("PATH"));
  request.arguments["inode"] = target.inode;
  const Json policy = tell_remarks(ControlClient(target.mount).call(request));
  for (const auto& [key, value] : request.arguments) {
    if (key != "inode" && !policy.contains(key))
      fail(ENOTSUP, "the daemon does not know of --{}: mount the pool again", key);
  }
  if (arguments.has("--json")) return print_json(policy), kExitSuccess;
  const auto origin = [&](const char* key) {
    return policy.at("inherited").at(key) == true ? "inherited" : "set here";
  };
  print(fmt::format("redundancy: {} ({})\n       pin: {} ({})\n", number_at(policy, "redundancy"),
                    origin("redundancy"), text_at(policy, "pin"), origin("pin")));
  for (const char* key : {"snapshots", "layout", "compress"}) {
    if (policy.contains(key)) print(fmt::format("{:>10}: {} ({})\n", key, text_at(policy, key), origin(key)));
  }
  if (changes) print("Existing data follows in the background: 'terrace jobs wait' waits for it.\n");
  return kExitSuccess;
}

}  // namespace

Commands policy_commands() {
  return {{"policy",
           "Show or set what a file or tree asks for",
           "Everything below a directory inherits its policy. Existing data follows in the background.",
           {{"PATH", "A file or a directory in a mounted pool"},
            {"--redundancy M", "How many disks it must outlive: 0 to 3, or inherit"},
            {"--pin hot|cold|auto|inherit", "Keep it in the hot tier, keep it out, or let its use decide"},
            {"--snapshots on|off|inherit", "Whether new snapshots have it"},
            {"--layout striped|whole|inherit", "Spread each file over the disks, or keep it on one"},
            {"--compress METHOD", "off, zstd, zstd:LEVEL from 1 to 19, or inherit"},
            json_flag()},
           {"terrace policy --redundancy 2 /mnt/pool/photos", "terrace policy --pin cold /mnt/pool/backups"},
           run_policy}};
}

}  // namespace terrace::cli
