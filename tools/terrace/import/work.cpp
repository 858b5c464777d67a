#include "tools/terrace/import/work.h"

#include <fcntl.h>

#include <algorithm>
#include <filesystem>

#include "fs/tree/snapshot_nodes.h"

#include "tiering/base/text.h"
#include "tiering/disk/label_files.h"
#include "tiering/pool/recruit.h"
#include "tools/terrace/target.h"

namespace terrace::cli {
namespace {

constexpr std::string_view kDraftPrefix = ".terrace-import-";
constexpr size_t kDraftDigits = 16;

void require_importable(const Root& source) {
  if (OpenPath(source.resolved()).mount() || OpenPath(source.resolved()).snapshot_mount()) {
    fail(EINVAL, "{} is in a pool: use mv or cp -a for that", quote(source.path_of("")));
  }
  for (std::filesystem::path above = source.resolved();; above = above.parent_path()) {
    if (access((above / kSettledLabelFile).c_str(), F_OK) == 0) {
      fail(EINVAL, "{} belongs to a member of a pool: name the directory that has your files",
           quote(source.path_of("")));
    }
    if (!above.has_relative_path()) return;
  }
}

}  // namespace

std::string draft_name(uint64_t number) { return fmt::format("{}{:016x}", kDraftPrefix, number); }

bool is_draft_name(std::string_view name) {
  return name.size() == kDraftPrefix.size() + kDraftDigits && name.starts_with(kDraftPrefix) &&
         name.find_first_not_of("0123456789abcdef", kDraftPrefix.size()) == std::string_view::npos;
}

bool ends_import(const Error& error) {
  const int code = error.code();
  return code == ENOTCONN || code == ECONNABORTED || code == ESHUTDOWN || code == ENOSPC || code == EDQUOT;
}

ImportWork::ImportWork(const std::vector<std::string>& source_paths, const std::string& destination_path,
                       bool with_move)
    : moves(with_move), destination(destination_path), client(find_target(destination_path).mount) {
  const Json disks = client.call({"status"}).at("disks");
  std::map<dev_t, uint64_t> member_on;
  for (const Json& disk : disks) {
    struct stat member {};
    if (stat(text_in(disk, "path").c_str(), &member) != 0) continue;
    members.emplace(member.st_dev, member.st_ino);
    if (disk.at("state") == "online") member_on.emplace(member.st_dev, number_at(disk, "id"));
  }
  for (const std::string& path : source_paths) {
    const Root source(path);
    require_importable(source);
    if (moves && faccessat(source.descriptor().get(), ".", W_OK, AT_EACCESS) != 0)
      fail_errno("move files out of", path);
    for (const Root& other : sources) {
      const bool is_same = std::filesystem::equivalent(source.resolved(), other.resolved());
      if (is_same ||
          (source.device() == other.device() && (lies_within(source.resolved(), other.resolved()) ||
                                                 lies_within(other.resolved(), source.resolved()))))
        fail(EINVAL, "{} and {} overlap: name only one of them", quote(other.path_of("")), quote(path));
    }
    member_beside.push_back(member_on[source.device()]);
    sources.push_back(source);
  }
}

std::optional<struct stat> ImportWork::present(const std::string& path) {
  const std::optional<struct stat> found = destination.find(path);
  if (found && found->st_dev != destination.device())
    fail(EXDEV, "something else is mounted on {}", quote(destination.path_of(path)));
  // The pool's own `.snapshots` gives way to a real one.
  return found && SnapshotNode::of(InodeId{found->st_ino}).is_live() ? found : std::nullopt;
}

std::string ImportWork::draft_of(const SourceName& name) const {
  const size_t number = std::hash<std::string>()(joined_path(sources.at(name.source).resolved(), name.path));
  return name.path.substr(0, name.path.rfind('/') + 1) + draft_name(number);
}

void ImportWork::sync() {
  // The kernel may still hold pages and times of the writeback cache.
  syncfs(destination.descriptor().get());
  client.call({"sync"});
}

void ImportWork::require_protection() { client.call({"import-read-back", {{"inodes", ""}}}); }

void ImportWork::say(const std::string& text) {
  meter.erase();
  tell(text);
}

bool ImportWork::is_within_left(SourceName name) const {
  for (size_t slash = 0; !left.empty() && (slash = name.path.rfind('/')) != std::string::npos;) {
    name.path.resize(slash);
    if (is_left(name)) return true;
  }
  return false;
}

void ImportWork::leave(const SourceName& name, const std::string& why) {
  if (left.emplace(name, why).second) say(fmt::format("{} stays where it is: {}", quote(path_of(name)), why));
}

}  // namespace terrace::cli
