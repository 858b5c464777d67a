#include "tiering/offline/export.h"

#include "tiering/base/text.h"
#include "tiering/offline/unlabelled.h"
#include "tools/terrace/command.h"
#include "tools/terrace/members.h"
#include "tools/terrace/meter.h"

namespace terrace::cli {
namespace {

Discovery discover_for_export(const std::vector<std::string>& paths) {
  Discovery discovery;
  std::optional<Error> no_label;
  try {
    discovery = discover_unmounted(paths, {}, Purpose::kSalvage);
  } catch (const Error& error) {
    if (error.code() != ENOENT && error.code() != EACCES) throw;
    no_label = error;
  }
  add_unlabelled(system_environment(), paths, discovery);
  if (no_label && discovery.present.empty()) throw Error(*no_label);
  return discovery;
}

int run_export(const Arguments& arguments) {
  raise_file_limit();
  const std::string& destination = arguments.text("DEST");
  if (destination.empty()) throw UsageError("DEST is empty: name a new or an empty directory");
  Meter meter("export");
  const auto say = [&](std::string_view subject, std::string_view what) {
    meter.erase();
    print(fmt::format("{}: {}\n", printable(subject), printable(what)));
  };
  const ExportReport report = export_pool(
      system_environment(), discover_for_export(member_paths(arguments.text("DISK"))), destination,
      {.note = [&](const std::string& line) { say("note", line); },
       .shortfall = [&](const Shortfall& shortfall) { say(quote(shortfall.path), shortfall.what); },
       .progress = [&](uint64_t done, uint64_t total) { meter.show(done, total); }},
      arguments.has("--snapshot") ? std::optional(arguments.text("--snapshot")) : std::nullopt);
  meter.erase();
  print(fmt::format("Exported {} whole, and wrote {} to {}.\n", count_of(report.files, "path"),
                    format_size(report.bytes), quote(destination)));
  if (!report.catalog_is_current) {
    print(wrap(
        "",
        "The newest catalog may be lost. Files that were later renamed, deleted or truncated come out as "
        "they were, and new files with no data do not come out."));
  }
  if (report.complete()) return kExitSuccess;
  tell(fmt::format("not everything came out: see the {} above", count_of(report.shortfalls, "line")));
  return kExitFailure;
}

}  // namespace

Commands export_commands() {
  return {
      {"export",
       "Copy out whatever can be read from an unmounted pool",
       "Needs no FUSE and no quorum, and changes nothing on the members. Lists each file that does not "
       "come out "
       "whole, and keeps what can be read of it as NAME.terrace-partial. Exits with 0 only if everything "
       "came out. "
       "Run it as root to restore owners and devices.",
       {{"DISK", "Any member; more, joined by colons, if their paths have changed or all labels are lost"},
        {"DEST", "A new or an empty directory, outside the members"},
        {"--snapshot NAME", "Copy this snapshot instead of the live tree"}},
       {"terrace export /mnt/disk1:/mnt/disk3 /mnt/rescue/files"},
       run_export}};
}

}  // namespace terrace::cli
