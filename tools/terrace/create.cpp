#include "tiering/pool/create.h"

#include <algorithm>

#include "codec/reed_solomon.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"
#include "tiering/pool/policy_admin.h"
#include "tools/terrace/command.h"
#include "tools/terrace/members.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

CreateOptions create_options(const Arguments& arguments) {
  CreateOptions options{
      .redundancy = static_cast<uint32_t>(arguments.number("--redundancy", kMaxParityShards).value_or(1)),
      .hot_size = arguments.size("--hot-size"),
      .allow_same_device = arguments.has("--allow-same-device"),
      .uid = geteuid(),
      .gid = getegid()};
  if (arguments.has("--name")) options.name = arguments.text("--name");
  if (arguments.has("--layout")) options.layout = parse_layout(arguments.text("--layout"));
  if (arguments.has("--compress"))
    options.compression = as_usage([&] { return parse_compression(arguments.text("--compress")); });
  const uint64_t size = arguments.size("--size").value_or(0);
  for (const std::string& path : arguments.all("DISK"))
    options.disks.push_back({new_member_path(path, arguments), size});
  for (const std::string& typed : arguments.all("--hot")) {
    // It may be named among the others too.
    const std::string path = new_member_path(typed, arguments);
    const auto same = std::ranges::find(options.disks, path, &NewDisk::path);
    if (same != options.disks.end() && same->disk_class != DiskClass::kHot) {
      same->disk_class = DiskClass::kHot;
    } else {
      options.disks.push_back({path, size, DiskClass::kHot});
    }
  }
  return options;
}

int run_create(const Arguments& arguments) {
  const CreateOptions options = create_options(arguments);
  const Created created = create_pool(system_environment(), options);
  const Roster& roster = created.roster;
  for (const std::string& remark : created.remarks) tell(remark);
  if (arguments.has("--json")) {
    Json disks = Json::array();
    for (const MemberRecord& member : roster.members)
      disks.push_back({{"id", number(member.id)}, {"path", member.path}, {"domain", member.domain}});
    print_json({{"name", roster.name},
                {"redundancy", options.redundancy},
                {"available_bytes", created.available_bytes},
                {"hot_size_bytes", created.hot_size},
                {"disks", disks}});
    return kExitSuccess;
  }
  const std::string safety =
      options.redundancy == 0 ? "At redundancy 0, the loss of any disk loses data."
      : options.allow_same_device
          ? fmt::format("It survives the loss of any {}, but members on one device fail together.",
                        count_of(options.redundancy, "member"))
          : fmt::format("It survives the loss of any {}.", count_of(options.redundancy, "disk"));
  print(wrap("", fmt::format(
                     "Created the pool {} on {}, with room for {} and a hot tier of {}. {} Mount it with:",
                     quote(roster.name), count_of(roster.members.size(), "disk"),
                     format_size(created.available_bytes), format_size(created.hot_size), safety)) +
        fmt::format("\n  terrace mount {} MOUNTPOINT\n", shell_word(roster.members.front().path)));
  return kExitSuccess;
}

}  // namespace

Commands create_commands() {
  return {{"create",
           "Make a pool of empty or new directories",
           "Each should be on a disk of its own, with a filesystem such as ext4 or XFS.",
           {{"DISK...", "An empty or new directory; lost+found counts as empty"},
            {"--redundancy M", "How many disks may be lost: 0 to 3 (default 1)"},
            {"--layout striped|whole", "Spread each file over the disks (the default), or keep it on one"},
            {"--compress METHOD", "off (the default), zstd, or zstd:LEVEL from 1 to 19"},
            {"--size SIZE", "Use at most this much of each member"},
            {"--hot-size SIZE", "Space for mirrored and cached data (default: a tenth of the pool)"},
            {"--hot DISK...", "A member, such as an SSD, for the hot tier and the catalog"},
            {"--name NAME", "The pool's name (default terrace)"},
            {"--allow-same-device", "Count members on one device as separate disks, to try Terrace out"},
            json_flag()},
           {"terrace create /mnt/disk1 /mnt/disk2 /mnt/disk3",
            "terrace create --redundancy 2 --hot /mnt/ssd/pool /mnt/disk[1-6]"},
           run_create}};
}

}  // namespace terrace::cli
