#include "tools/sim/report/table.h"

#include <algorithm>

namespace terrace::sim {

std::string format_table(const std::vector<TableRow>& rows, std::string_view sides) {
  std::vector<size_t> widths(sides.size());
  for (const TableRow& row : rows) {
    for (size_t i = 0; i < row.size(); ++i) widths.at(i) = std::max(widths.at(i), row[i].size());
  }
  std::string table;
  for (const TableRow& row : rows) {
    std::string line;
    for (size_t i = 0; i < row.size(); ++i) {
      const std::string padding(widths[i] - row[i].size(), ' ');
      line += sides[i] == '<' ? row[i] + padding : padding + row[i];
      line += "  ";
    }
    table += line.substr(0, line.find_last_not_of(' ') + 1) + '\n';
  }
  return table;
}

}  // namespace terrace::sim
