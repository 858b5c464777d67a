#include "tiering/offline/check.h"

#include "tiering/base/text.h"
#include "tools/terrace/command.h"
#include "tools/terrace/members.h"
#include "tools/terrace/meter.h"

namespace terrace::cli {
namespace {

std::string check_verdict(const CheckReport& report, const std::string& disk) {
  const std::string salvage = fmt::format("\n  terrace export {} DEST\n", shell_word(disk));
  if (report.count(ProblemKind::kInconsistent) != 0)
    return wrap("", "The catalog contradicts itself. Do not write to the pool; copy its files out:") +
           salvage;
  if (report.count(ProblemKind::kDataLost) != 0)
    return wrap("",
                "Some data cannot be read. Reconnect any disks that are away, or copy out what is left:") +
           salvage;
  if (report.sound()) return "The pool is sound.\n";
  return wrap("", "The redundancy covers all of this damage. Mount the pool, and repair it:") +
         fmt::format("\n  terrace mount {} MOUNTPOINT && terrace scrub MOUNTPOINT\n", shell_word(disk));
}

int run_check(const Arguments& arguments) {
  raise_file_limit();
  const bool quick = arguments.has("--quick");
  Meter meter("check");
  const CheckReport report = check_pool(
      system_environment(), discover_unmounted(member_paths(arguments.text("DISK"))),
      {.read_data = !quick, .progress = [&](uint64_t done, uint64_t total) { meter.show(done, total); }});
  meter.erase();
  for (const std::string& note : report.notes) print(fmt::format("note: {}\n", printable(note)));
  for (const std::string& problem : report.problems) print(printable(problem) + "\n");
  if (report.unlisted_lines != 0) print(fmt::format("and {} more\n", report.unlisted_lines));
  print(fmt::format("Checked {}, {} and {}{}.\n", count_of(report.inodes, "inode"),
                    count_of(report.extents, "extent"), count_of(report.stripes, "stripe"),
                    quick ? ", but not their data" : ", and read " + format_size(report.verified_bytes)));
  print(check_verdict(report, arguments.text("DISK")));
  return report.sound() ? kExitSuccess : kExitFailure;
}

}  // namespace

Commands check_commands() {
  return {{"check",
           "Verify an unmounted pool, changing nothing",
           "Verifies the catalog, the tree, the space accounting and every block. Exits with 0 if the pool "
           "is sound. "
           "What a crash leaves behind, or a disk that is away within the redundancy, is only a note.",
           {{"DISK", "Any member; more, joined by colons, if their paths have changed"},
            {"--quick", "Only see that the shards are there, without reading them"}},
           {"terrace check /mnt/disk1"},
           run_check}};
}

}  // namespace terrace::cli
