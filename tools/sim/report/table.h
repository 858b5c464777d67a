#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace terrace::sim {

using TableRow = std::vector<std::string>;

// Rows as aligned columns of ASCII. `sides` has a '<' or '>' for each column.
std::string format_table(const std::vector<TableRow>& rows, std::string_view sides);

}  // namespace terrace::sim
