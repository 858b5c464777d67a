#include "fs/control/mount_options.h"

#include <algorithm>
#include <array>

#include "fs/control/suggest.h"
#include "tiering/base/error.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"

namespace terrace {
namespace {

// libfuse takes these, and itself lets the later of two opposites count.
constexpr std::array kKernelOptions = {"suid",   "nosuid",  "dev",  "nodev", "exec",
                                       "noexec", "noatime", "sync", "async", "dirsync"};
constexpr std::array kLabelOptions = {"context", "fscontext", "defcontext", "rootcontext"};
// These are for mount(8) and systemd, or ask for what is so anyway. libfuse would refuse them.
constexpr std::array kIgnoredOptions = {"defaults",
                                        "auto",
                                        "noauto",
                                        "nofail",
                                        "_netdev",
                                        "user",
                                        "users",
                                        "nouser",
                                        "owner",
                                        "group",
                                        "comment",
                                        "atime",
                                        "norelatime",
                                        "nostrictatime",
                                        "lazytime",
                                        "nolazytime",
                                        "default_permissions",
                                        "acl",
                                        "user_xattr",
                                        "nonempty",
                                        "silent",
                                        "loud"};
// At a remount, mount(8) hands back these of the options that the kernel shows.
constexpr std::array kShownOptions = {"user_id", "group_id", "blksize", "seclabel"};

std::vector<std::string> split_options(std::string_view text) {
  std::vector<std::string> options(1);
  bool quoted = false;
  for (size_t i = 0; i < text.size(); ++i) {
    if (text[i] == '"') {
      quoted = !quoted;
    } else if (text[i] == ',' && !quoted) {
      options.emplace_back();
    } else {
      if (text[i] == '\\' && i + 1 < text.size()) ++i;
      options.back() += text[i];
    }
  }
  if (quoted) fail(EINVAL, "the mount options {} lack a closing quote", quote(text));
  std::erase(options, "");
  return options;
}

[[noreturn]] void refuse_option(const std::string& name, bool has_value) {
  std::vector<std::string> known(kKernelOptions.begin(), kKernelOptions.end());
  known.insert(known.end(), {"rw", "diratime", "nodiratime"});
  for (const MountOptionHelp& help : mount_option_help()) {
    if (known.emplace_back(help.syntax.substr(0, help.syntax.find('='))) == name && !has_value)
      fail(EINVAL, "the mount option {} needs a value: {}", quote(name), help.syntax);
  }
  if (std::ranges::count(known, name) != 0) fail(EINVAL, "the mount option {} takes no value", quote(name));
  known.insert(known.end(), kIgnoredOptions.begin(), kIgnoredOptions.end());
  fail(EINVAL, "there is no mount option {}{}", quote(name),
       suggestion(name, known, "'terrace mount --help' lists them"));
}

// False if it is no option for us alone.
bool apply_to_access_times(const std::string& option, AccessTimeRule& rule) {
  using When = AccessTimeRule::When;
  if (option == "noatime") rule.when = When::kNever;
  if (option == "relatime" || option == "strictatime") {
    rule.when = option == "relatime" ? When::kRelative : When::kAlways;
  } else if (option == "diratime" || option == "nodiratime") {
    rule.covers_directories = option == "diratime";
  } else {
    return false;
  }
  return true;
}

}  // namespace

const std::vector<MountOptionHelp>& mount_option_help() {
  static const std::vector<MountOptionHelp> kHelp = {
      {"ro", "Write nothing to any member"},
      {"degraded", "Mount with too few members to be sure of the newest catalog"},
      {"member-wait=TIME", "Wait this long for absent members (default 0; from fstab 30s)"},
      {"writeback", "Let the kernel gather small writes. ENOSPC may then come at close"},
      {"sync", "Make every write and every other change durable before it returns"},
      {"dirsync", "The same for all changes but writes. Use it for an NFS export"},
      {"syncfs", "Make the system's sync and syncfs reach the disks. Needs root and a loop device"},
      {"relatime", "Let reading move atime once after each change, and once a day. By default it never does"},
      {"strictatime", "Let reading move atime each time a file is opened and read"},
      {"idmap", "Allow id-mapped mounts of the pool (the default, but in a container)"},
      {"noidmap", "Do not, and so always know who is calling"},
      {"remount", "Change ro, rw, sync, dirsync and the kernel's flags on a mounted pool"},
      {"allow_other", "Let all users in, as far as modes allow (the default for root)"},
      {"allow_root", "Let in only root and the user who mounts"},
      {"noallow_other", "Let in only the user who mounts"},
      {"log=FILE", "Append the log to this file, and not to syslog"},
      {"on-health-change=PROGRAM",
       "Run this when the pool's health changes, with TERRACE_STATE and more set"},
      {"hook-notices", "Also run it for each new notice, such as of a failing drive"}};
  return kHelp;
}

MountOptions parse_mount_options(std::string_view text, bool as_root) {
  MountOptions options;
  std::string access = as_root ? "allow_other" : "noallow_other";
  std::string shown;
  for (const std::string& option : split_options(text)) {
    const std::string name = option.substr(0, option.find('='));
    const std::string value = option.substr(std::min(name.size() + 1, option.size()));
    if (apply_to_access_times(option, options.access_times)) continue;
    if (option == "ro" || option == "rw") {
      options.read_only = option == "ro";
    } else if (option == "degraded") {
      options.degraded = true;
    } else if (option == "writeback") {
      options.writeback = true;
    } else if (option == "hook-notices") {
      options.hook_notices = true;
    } else if (option == "idmap" || option == "noidmap") {
      options.idmap = option == "idmap";
    } else if (option == "syncfs") {
      options.syncfs = true;
    } else if (option == "remount") {
      options.remount = true;
    } else if (std::ranges::count(kShownOptions, name) != 0) {
      shown = name;
    } else if (option == "allow_other" || option == "allow_root" || option == "noallow_other") {
      access = option;
    } else if (name == "member-wait" && !value.empty()) {
      options.member_wait = parse_duration(value);
    } else if (name == "log" && !value.empty()) {
      options.log_file = value;
    } else if (name == "on-health-change" && !value.empty()) {
      options.health_program = value;
    } else if (std::ranges::count(kKernelOptions, option) != 0) {
      options.for_fuse.push_back(option);
      if (option == "sync" || option == "async") options.sync = option == "sync";
      if (option == "dirsync") options.dirsync = true;
    } else if (std::ranges::count(kLabelOptions, name) != 0 &&
               value.find_first_of(",\\") == std::string::npos) {
      options.for_fuse.push_back(fmt::format("{}={}", name, value));
    } else if (std::ranges::count(kIgnoredOptions, name) == 0 && !name.starts_with("x-") &&
               !name.starts_with("X-")) {
      refuse_option(name, !value.empty());
    }
  }
  if (!options.remount && !shown.empty()) refuse_option(shown, true);
  if (options.hook_notices && options.health_program.empty() && !options.remount)
    fail(EINVAL, "the mount option 'hook-notices' needs on-health-change=PROGRAM too");
  if (options.access_times.when != AccessTimeRule::When::kNever) std::erase(options.for_fuse, "noatime");
  if (access == "allow_root" && options.idmap.value_or(false))
    fail(EINVAL, "the mount options 'allow_root' and 'idmap' exclude each other");
  // libfuse enforces that by the callers' ids.
  if (access == "allow_root") options.idmap = false;
  if (options.read_only) options.for_fuse.emplace_back("ro");
  if (access != "noallow_other") options.for_fuse.push_back(access);
  return options;
}

}  // namespace terrace
