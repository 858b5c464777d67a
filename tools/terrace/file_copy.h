// Copies single files, with their holes and all their attributes. Nothing here follows a symbolic link.
#pragma once

#include <sys/stat.h>

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "tiering/base/descriptor.h"

namespace terrace::cli {

// On a directory that an import has yet to finish: its mode, and the seconds and nanoseconds of its atime and
// mtime. It is never copied or compared.
inline constexpr char kUnfinishedXattr[] = "user.terrace.import";

// A name in an open directory.
struct Place {
  int directory = -1;
  std::string name;
  std::string path;  // for messages

  // Empty if there is nothing.
  std::optional<struct stat> status() const;
  Descriptor open_directory() const;
  Place sibling(const std::string& other) const {
    return {directory, other, path.substr(0, path.rfind('/') + 1) + other};
  }
};

// A file as it was, with what `.snapshots` withholds.
struct Original {
  struct stat status {};
  std::string capabilities;
};
// For a place in a snapshot.
Original original_of(const Place& place);

std::vector<std::string> names_in(const Place& directory);
// Where we may, so that reading does not move its atime.
Descriptor open_to_read(const Place& place, int more_flags = 0);
// Throws if it is immutable or append-only.
void require_no_flags(const Place& place, const struct stat& status);

// It is called with the new file before each piece of its contents, and with how far the copy has come.
using CopyWatcher = std::function<void(const Descriptor& copy, uint64_t offset)>;
// Any type but a directory. `to` must be free. It is made for its owner alone.
void copy_node(const Place& from, const Original& original, const Place& to, const CopyWatcher& watch = {});
// Only root keeps owners that are not its own.
void copy_attributes(const Place& from, const Original& original, const Place& to);
// Whether that would change nothing but the times.
bool has_attributes(const Place& from, const Original& original, const Place& to);
// For one of the same type and size. It reads both, and `to` past the kernel's cache if it can.
bool has_contents(const Place& from, const Original& original, const Place& to);

}  // namespace terrace::cli
