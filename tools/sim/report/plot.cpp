#include "tools/sim/report/plot.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <fstream>
#include <string_view>

#include "tiering/base/error.h"
#include "tiering/base/text.h"

namespace terrace::sim {
namespace {

constexpr double kChartWidth = 560;
constexpr double kChartHeight = 380;
constexpr double kLeft = 62;
constexpr double kRight = kChartWidth - 30;
constexpr double kTop = 72;
constexpr double kBottom = kChartHeight - 54;

// Okabe and Ito's colours, which colour-blind readers can tell apart.
constexpr std::array<std::string_view, 4> kColours = {"#0072b2", "#d55e00", "#009e73", "#cc79a7"};
constexpr std::array<std::string_view, 4> kDashes = {"none", "7 4", "2 3", "10 3 2 3"};

std::string svg_text(double x, double y, std::string_view anchor, std::string_view text, int size = 12) {
  std::string escaped;
  for (const char byte : printable(text)) {
    escaped +=
        byte == '&' || byte == '<' || byte == '>' ? fmt::format("&#{};", int{byte}) : std::string(1, byte);
  }
  return fmt::format("<text x='{:.1f}' y='{:.1f}' text-anchor='{}' font-size='{}'>{}</text>\n", x, y, anchor,
                     size, escaped);
}

// A round distance between grid lines, so that at most six reach `highest`.
double grid_step(double highest) {
  const double power = std::pow(10, std::floor(std::log10(highest / 6)));
  for (const double factor : {1, 2, 5}) {
    if (factor * power * 6 >= highest) return factor * power;
  }
  return 10 * power;
}

std::string draw_chart(const Chart& chart) {
  double highest = 0;
  for (const Series& series : chart.series) {
    for (const double value : series.values) highest = std::max(highest, value);
  }
  if (highest == 0) highest = 1;
  const double step = grid_step(highest);
  const double lines = std::ceil(highest / step);
  const auto y_of = [&](double value) { return kBottom - (kBottom - kTop) * value / (lines * step); };
  const auto x_of = [&](size_t tick) {
    return kLeft +
           (kRight - kLeft) * (static_cast<double>(tick) + 0.5) / static_cast<double>(chart.ticks.size());
  };

  std::string svg = svg_text(kLeft, 26, "start", chart.title, 15);
  svg += svg_text((kLeft + kRight) / 2, kBottom + 42, "middle", chart.x_label);
  for (int line = 0; line <= lines; ++line) {
    const double y = y_of(line * step);
    svg +=
        fmt::format("<path d='M{} {:.1f}H{}' stroke='{}'/>\n", kLeft, y, kRight, line == 0 ? "#444" : "#ddd");
    svg += svg_text(kLeft - 8, y + 4, "end", fmt::format("{:g}", line * step));
  }
  size_t longest = 0;
  for (const std::string& tick : chart.ticks) longest = std::max(longest, tick.size());
  const size_t stride = 1 + chart.ticks.size() * longest / 73;
  for (size_t tick = 0; tick < chart.ticks.size(); tick += stride) {
    svg += svg_text(x_of(tick), kBottom + 18, "middle", chart.ticks[tick], 11);
  }

  double legend = kLeft;
  for (size_t i = 0; i < chart.series.size(); ++i) {
    const Series& series = chart.series[i];
    const std::string_view colour = kColours.at(i % kColours.size());
    std::string path = fmt::format("M{:.1f} 48h22", legend);
    for (size_t tick = 0; tick < series.values.size(); ++tick) {
      const double y = y_of(series.values[tick]);
      path += fmt::format("{}{:.1f} {:.1f}", tick == 0 ? 'M' : 'L', x_of(tick), y);
      svg += fmt::format("<circle cx='{:.1f}' cy='{:.1f}' r='3' fill='{}'/>\n", x_of(tick), y, colour);
    }
    svg += fmt::format("<path d='{}' fill='none' stroke='{}' stroke-width='2' stroke-dasharray='{}'/>\n",
                       path, colour, kDashes.at(i % kDashes.size()));
    svg += svg_text(legend + 27, 52, "start", series.name);
    legend += 44 + 6.6 * static_cast<double>(series.name.size());
  }
  return svg;
}

}  // namespace

std::string draw_charts(std::span<const Chart> charts) {
  std::string svg = fmt::format(
      "<svg xmlns='http://www.w3.org/2000/svg' width='{0}' height='{1}' viewBox='0 0 {0} {1}' "
      "font-family='sans-serif'>\n<rect width='{0}' height='{1}' fill='white'/>\n",
      kChartWidth * static_cast<double>(charts.size()), kChartHeight);
  for (size_t i = 0; i < charts.size(); ++i) {
    svg += fmt::format("<g transform='translate({})'>\n{}</g>\n", kChartWidth * static_cast<double>(i),
                       draw_chart(charts[i]));
  }
  return svg + "</svg>\n";
}

void save_charts(const std::string& path, std::span<const Chart> charts) {
  std::ofstream file(path);
  if (!file) fail_errno("create", path);
  file << draw_charts(charts);
  file.close();
  if (!file) fail_errno("write", path);
}

}  // namespace terrace::sim
