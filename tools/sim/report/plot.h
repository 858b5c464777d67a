// Line charts, as SVG.
#pragma once

#include <span>
#include <string>
#include <vector>

namespace terrace::sim {

struct Series {
  std::string name;
  std::vector<double> values;  // one for each tick, none negative
};

struct Chart {
  std::string title;
  std::string x_label;
  std::vector<std::string> ticks;  // evenly spaced
  std::vector<Series> series;
};

// The charts side by side. Each y axis starts at 0.
std::string draw_charts(std::span<const Chart> charts);
// Throws if the file cannot be written whole.
void save_charts(const std::string& path, std::span<const Chart> charts);

}  // namespace terrace::sim
