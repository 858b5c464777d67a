// Which field of a trace's rows holds what.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace terrace::sim {

struct Columns {
  char separator = ',';
  size_t count = 0;
  std::optional<size_t> operation;
  std::optional<size_t> size;
  std::optional<size_t> object;  // or the file, or the host
  std::optional<size_t> disk;
  std::optional<size_t> offset;
  std::optional<size_t> sector;
  std::vector<std::string> header;  // empty if the line was a request already
};

// From a header, or from the shape of a request. Empty for any other line.
std::optional<Columns> find_columns(std::string_view line);

// Whether the word names a write or a read; empty if neither.
std::optional<bool> is_write(std::string_view operation);

}  // namespace terrace::sim
