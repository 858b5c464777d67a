// Copies a file or tree out of `.snapshots`, over whatever is there now, and destroys nothing.
//
// A file gets its name only once it is whole. What it replaces must be in a new snapshot, or else is renamed
// aside.
#pragma once

#include <filesystem>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>

#include "tools/terrace/file_copy.h"

namespace terrace::cli {

struct RestoreCounts {
  uint64_t restored = 0;
  uint64_t unchanged = 0;
  uint64_t failed = 0;  // each has been told
};

class Restorer {
 public:
  // `take_snapshot` returns its name. It is called at most once, before the first thing is replaced.
  explicit Restorer(std::function<std::string()> take_snapshot) : take_snapshot_(std::move(take_snapshot)) {}
  // Both are absolute. Directories that the destination lacks are made like those above the source.
  RestoreCounts restore(const std::filesystem::path& source, const std::filesystem::path& destination);

 private:
  void restore_entry(const Place& from, const Place& to);
  void restore_directory(const Place& from, const Original& original, const Place& to);
  void restore_file(const Place& from, const Original& original, const Place& to);
  void make_parents(const std::filesystem::path& source, const std::filesystem::path& destination);
  bool is_as_it_was(const Place& from, const Original& original, const Place& to,
                    const struct stat& present) const;
  void prepare_to_replace(const struct stat& present);
  bool is_in_safety_snapshot(const Place& place, const struct stat& present) const;
  void put_in_place(const Place& draft, const Place& to);

  const std::function<std::string()> take_snapshot_;
  dev_t pool_device_ = 0;
  std::optional<std::string> safety_snapshot_;
  bool is_taking_snapshot_ = false;
  std::map<ino_t, std::string> linked_;  // where files with several names have been put
  std::set<ino_t> unlinked_;  // live files of which it has replaced a name, and so changed the ctime
  RestoreCounts counts_;
};

}  // namespace terrace::cli
