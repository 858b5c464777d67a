#include "tools/sim/replay/columns.h"

#include <algorithm>
#include <initializer_list>

#include "tools/sim/replay/lines.h"

namespace terrace::sim {
namespace {

using Words = std::initializer_list<std::string_view>;

bool is_one_of(std::string_view word, Words words) { return std::ranges::find(words, word) != words.end(); }

// The earlier of the names wins, if the header has several.
std::optional<size_t> column_named(const std::vector<std::string>& header, Words names) {
  for (const std::string_view name : names) {
    for (size_t i = 0; i < header.size(); ++i) {
      if (simplified(header[i]) == name) return i;
    }
  }
  return std::nullopt;
}

std::optional<Columns> columns_of_header(const std::vector<std::string>& header) {
  Columns columns{.operation = column_named(header, {"op", "operation", "rw", "action", "type"}),
                  .size = column_named(header, {"size", "sizebytes", "bytes", "length"}),
                  .object = column_named(
                      header, {"object", "objectid", "key", "path", "file", "name", "hostname", "host"}),
                  .disk = column_named(header, {"disknumber", "disk"}),
                  .offset = column_named(header, {"offset", "offsetbytes"}),
                  .sector = column_named(header, {"lbn", "lba", "sector"}),
                  .header = header};
  if (columns.operation && columns.size && (columns.object || columns.offset || columns.sector))
    return columns;
  return std::nullopt;
}

std::optional<Columns> columns_of_request(const std::vector<std::string>& fields) {
  const auto has_shape = [&](size_t count, size_t operation) {
    return fields.size() == count && is_write(fields[operation]).has_value();
  };
  if (has_shape(3, 1)) return Columns{.operation = 1, .size = 2, .object = 0};
  // CloudPhysics: version, time, op, size, lbn.
  if (has_shape(5, 2)) return Columns{.operation = 2, .size = 3, .sector = 4};
  // MSR Cambridge: timestamp, host, disk, type, offset, size, response time.
  if (has_shape(7, 3)) return Columns{.operation = 3, .size = 5, .object = 1, .disk = 2, .offset = 4};
  return std::nullopt;
}

}  // namespace

std::optional<Columns> find_columns(std::string_view line) {
  std::vector<std::string> fields;
  for (const char separator : {',', ';', '\t', '|', ' '}) {
    if (!split_fields(line, separator, fields)) continue;
    std::optional<Columns> columns = columns_of_header(fields);
    // Words between spaces are too often a title.
    if (!columns && separator != ' ') columns = columns_of_request(fields);
    if (!columns || (separator == ' ' && line.find_first_of(",;") != std::string_view::npos)) continue;
    columns->separator = separator;
    columns->count = fields.size();
    return columns;
  }
  return std::nullopt;
}

// The numbers are SCSI's READ and WRITE commands, in hexadecimal.
std::optional<bool> is_write(std::string_view operation) {
  std::string word = simplified(operation);
  if (word.starts_with("0x")) word.erase(0, 2);
  if (is_one_of(word, {"r", "read", "get", "28", "88", "a8", "08"})) return false;
  if (is_one_of(word, {"w", "write", "put", "set", "2a", "8a", "aa", "0a"})) return true;
  return std::nullopt;
}

}  // namespace terrace::sim
