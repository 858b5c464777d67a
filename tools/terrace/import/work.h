// What the steps of an import share.
#pragma once

#include <deque>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "fs/control/client.h"
#include "tiering/base/error.h"
#include "tools/terrace/import/root.h"
#include "tools/terrace/meter.h"

namespace terrace::cli {

using FileIdentity = std::pair<dev_t, ino_t>;

// A path in one of the sources.
struct SourceName {
  size_t source = 0;
  std::string path;
  auto operator<=>(const SourceName&) const = default;  // NOLINT(modernize-use-nullptr): misread by LLVM 14
};

class ImportWork {
 public:
  // Throws if these cannot be imported from, or into.
  ImportWork(const std::vector<std::string>& source_paths, const std::string& destination_path,
             bool with_move);

  HeldPlace original(const SourceName& name) { return sources.at(name.source).at(name.path); }
  std::string path_of(const SourceName& name) const { return sources.at(name.source).path_of(name.path); }
  // What the destination has there. Throws if that is not of the pool.
  std::optional<struct stat> present(const std::string& path);
  // The path in the destination at which its copy is made. Each try uses the same.
  std::string draft_of(const SourceName& name) const;
  // Makes everything in the pool durable.
  void sync();
  // Throws unless the pool has all its disks and replicas.
  void require_protection();
  // Tells why something stays where it is, once.
  void leave(const SourceName& name, const std::string& why);
  bool is_left(const SourceName& name) const { return left.contains(name); }
  // Whether a directory above it stays.
  bool is_within_left(SourceName name) const;
  void say(const std::string& text);

  const bool moves;
  Root destination;
  ControlClient client;
  std::deque<Root> sources;
  std::vector<uint64_t> member_beside;  // for each source, the id of a member on its filesystem, or 0
  std::set<FileIdentity> members;
  std::map<SourceName, std::string> left;
  std::set<SourceName> unlike_directories;  // merged into one that has other attributes
  Meter meter{"import"};
};

std::string draft_name(uint64_t number);
bool is_draft_name(std::string_view name);
// Whether an error is the pool's, so that going on with other files is of no use.
bool ends_import(const Error& error);

}  // namespace terrace::cli
