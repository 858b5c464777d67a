// terrace import
#include <fcntl.h>
#include <sys/file.h>

#include <csignal>

#include "tiering/base/at_exit.h"
#include "tiering/base/random.h"
#include "tiering/base/text.h"
#include "tools/terrace/command.h"
#include "tools/terrace/import/directories.h"
#include "tools/terrace/import/importer.h"

namespace terrace::cli {
namespace {

// Each would clear the other's drafts away.
Descriptor lock_out_other_imports(const MountEntry& mount) {
  Descriptor root(open(mount.mount_point.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!root) fail_errno("open", mount.mount_point);
  if (flock(root.get(), LOCK_EX | LOCK_NB) != 0)
    fail(EBUSY, "another import into {} is running", quote(mount.mount_point));
  return root;
}

// As mergerfs does if the pool is one of its branches. A file would then pass for its own copy, and be
// deleted.
void require_no_view_of_destination(ImportWork& work) {
  require_no_flags(work.destination.at(""), work.present("").value());
  const HeldPlace probe = work.destination.at(draft_name(system_seed()));
  if (mknodat(probe.directory, probe.name.c_str(), S_IFREG | S_IRUSR, 0) != 0)
    fail_errno("write to", work.destination.path_of(""));
  const AtExit drop_probe([&] { unlinkat(probe.directory, probe.name.c_str(), 0); });
  for (Root& source : work.sources) {
    if (source.find(probe.name))
      fail(EINVAL, "{} shows the pool's own files: name the disks under it", quote(source.path_of("")));
  }
}

std::string verdict_on(const ImportSurvey& survey) {
  if (survey.needed_bytes > survey.room_bytes)
    return fmt::format("It does not fit: it needs {}, and there will be room for {}.",
                       format_size(survey.needed_bytes), format_size(survey.room_bytes));
  if (!survey.fits())
    return fmt::format("The largest file may not fit: it has {}, and there is room for {} at a time.",
                       format_size(survey.largest_bytes), format_size(survey.room_now_bytes));
  return fmt::format("It fits: it needs {}, and there will be room for {}.", format_size(survey.needed_bytes),
                     format_size(survey.room_bytes));
}

Json survey_report(const ImportWork& work, const ImportSurvey& survey, bool is_dry) {
  Json duplicates = Json::array();
  for (const SourceName& name : survey.duplicates) duplicates.push_back(work.path_of(name));
  return {{"dry_run", is_dry},
          {"files", survey.files},
          {"bytes", survey.bytes},
          {"fits", survey.fits()},
          {"needed_bytes", survey.needed_bytes},
          {"available_bytes", survey.room_bytes},
          {"duplicates", duplicates}};
}

ImportTally import_all(ImportWork& work, ImportSurvey survey) {
  // The kernel sends it when a program wants a file that we hold still.
  std::signal(SIGIO, SIG_IGN);
  try {
    make_directories(work);
    const ImportTally tally = import_files(work, std::move(survey));
    finish_directories(work);
    if (work.moves) remove_source_directories(work);
    for (const SourceName& name : work.unlike_directories)
      work.leave(name, "what it held is merged into a directory that has another owner, mode or xattrs");
    work.meter.erase();
    return tally;
  } catch (const Error& error) {
    work.meter.erase();
    fail(error.code(), "the import has stopped: {}. Nothing is lost, and the same command goes on from here",
         error.what());
  }
}

int run_import(const Arguments& arguments) {
  std::vector<std::string> paths = arguments.all("PATH");
  if (paths.size() < 2) throw UsageError("name at least one source, and then a directory of a pool");
  const std::string destination = paths.back();
  paths.pop_back();
  const bool is_dry = arguments.has("--dry-run");
  ImportWork work(paths, destination, arguments.has("--move"));
  const Descriptor lock = is_dry ? Descriptor() : lock_out_other_imports(work.client.mount());
  if (!is_dry) require_no_view_of_destination(work);
  if (work.moves) work.require_protection();

  ImportSurvey survey = survey_sources(work);
  Json report = survey_report(work, survey, is_dry);
  std::string text = fmt::format("{} with {} to import. {}", count_of(survey.files, "file"),
                                 format_size(survey.bytes), verdict_on(survey));
  if (!is_dry) {
    if (!survey.fits()) tell(text + " Importing as much as does");
    const ImportTally tally = import_all(work, std::move(survey));
    report.update({{"files", tally.files}, {"bytes", tally.bytes}});
    text = fmt::format("{} {} with {}.", work.moves ? "Moved" : "Copied", count_of(tally.files, "file"),
                       format_size(tally.bytes));
  }
  report["left"] = Json::array();
  for (const auto& [name, why] : work.left)
    report["left"].push_back({{"path", work.path_of(name)}, {"reason", why}});
  if (!work.left.empty())
    text += fmt::format(" {} left out, for the reasons above.", count_of(work.left.size(), "name"));
  arguments.has("--json") ? print_json(report) : print(wrap("", text));
  return (is_dry ? report.at("fits") == true : work.left.empty()) ? kExitSuccess : kExitFailure;
}

}  // namespace

Commands import_commands() {
  return {{"import",
           "Merge directories into a pool",
           "It keeps owners, modes, times, xattrs, ACLs, holes and hard links, and replaces nothing. The "
           "pool's members may lie beside the files, on the same disks. If it is interrupted, give it again.",
           {{"PATH...", "The sources, whose contents are merged; and last, a directory of a pool"},
            {"--move", "Delete each file once its copy is durable, protected, and read back from the disks"},
            {"--dry-run", "Only say whether all will fit"},
            json_flag()},
           {"terrace import --move --dry-run /mnt/disk[1-3] /mnt/pool",
            "terrace import /media/usb /mnt/pool/photos"},
           run_import}};
}

}  // namespace terrace::cli
