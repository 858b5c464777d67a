#include "fs/control/suggest.h"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>

namespace terrace {
namespace {

// Letters added, dropped, changed, or swapped with a neighbour.
size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<std::vector<size_t>> cost(from.size() + 1, std::vector<size_t>(to.size() + 1));
  for (size_t i = 0; i <= from.size(); ++i) {
    for (size_t j = 0; j <= to.size(); ++j) {
      if (i == 0 || j == 0) {
        cost[i][j] = i + j;
        continue;
      }
      const size_t changed = std::tolower(static_cast<unsigned char>(from[i - 1])) == to[j - 1] ? 0 : 1;
      cost[i][j] = std::min({cost[i - 1][j] + 1, cost[i][j - 1] + 1, cost[i - 1][j - 1] + changed});
      if (i > 1 && j > 1 && from[i - 1] == to[j - 2] && from[i - 2] == to[j - 1])
        cost[i][j] = std::min(cost[i][j], cost[i - 2][j - 2] + 1);
    }
  }
  return cost.back().back();
}

}  // namespace

std::string suggestion(std::string_view typed, const std::vector<std::string>& known,
                       std::string_view otherwise) {
  const std::string* best = nullptr;
  size_t least = std::clamp<size_t>(typed.size() / 3, 1, 3) + 1;
  for (const std::string& word : known) {
    const bool part = typed.size() >= 3 && (word.starts_with(typed) || word.ends_with(typed));
    const size_t distance = part ? 1 : edit_distance(typed, word);
    if (distance >= least) continue;
    least = distance;
    best = &word;
  }
  return best != nullptr ? fmt::format(". Did you mean '{}'?", *best) : fmt::format(". {}", otherwise);
}

}  // namespace terrace
