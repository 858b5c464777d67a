// Copies single files, with their holes and all their attributes. Nothing here follows a symbolic link.
#pragma once

#include <sys/stat.h>

#include <optional>
#include <string>
#include <vector>

#include "tiering/base/descriptor.h"

namespace terrace::cli {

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
Original original_of(const Place& place);

std::vector<std::string> names_in(const Place& directory);
// Any type but a directory. `to` must be free. It is made for its owner alone.
void copy_node(const Place& from, const Original& original, const Place& to);
// Only root keeps owners that are not its own.
void copy_attributes(const Place& from, const Original& original, const Place& to);
// Whether that would change nothing but the times.
bool has_attributes(const Place& from, const Original& original, const Place& to);
// For one of the same type and size. It reads both.
bool has_contents(const Place& from, const Original& original, const Place& to);

}  // namespace terrace::cli
