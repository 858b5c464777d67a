#include "tools/terrace/web/history.h"

#include <algorithm>
#include <utility>

#include "tiering/base/units.h"

namespace terrace::cli {

void History::add(int64_t now, const Json& stats) {
  const auto of = [](const Json& object, const char* key) { return number_in(object, key).value_or(0); };
  uint64_t read_bytes = 0;
  for (const Json& disk : stats.at("disks")) read_bytes += of(disk, "read_bytes");
  const Json& counters = stats.at("counters");
  const Values totals = {
      static_cast<uint64_t>(now),           read_bytes,
      of(counters, "member_written_bytes"), of(counters, "hot_reads"),
      of(counters, "cold_reads"),           of(stats, "hot_used_bytes"),
      of(stats, "hot_size_bytes"),          minus(of(stats, "total_bytes"), of(stats, "available_bytes")),
      of(stats, "available_bytes")};
  const MutexLock lock(mutex_);
  const Values before = std::exchange(last_, totals).value_or(totals);
  for (Series& series : series_) {
    const int64_t start = now - now % series.step;
    // Also what lies ahead, if the clock has been set back.
    std::erase_if(series.points,
                  [&](const Point& point) { return point.time > start || point.time < now - series.span; });
    if (series.points.empty() || series.points.back().time != start) series.points.push_back({start});
    Values& values = series.points.back().values;
    for (size_t field = 0; field < values.size(); ++field)
      values[field] = field < kSums ? values[field] + minus(totals[field], before[field]) : totals[field];
  }
}

void History::note_gap() {
  const MutexLock lock(mutex_);
  last_.reset();
}

// By the line that best fits the free space of the longest series that covers enough.
std::optional<uint64_t> History::seconds_until_full(int64_t now) const {
  constexpr size_t kLeastPoints = 12;
  constexpr double kFarthest = 20 * 365 * 86400.0;
  const std::deque<Point>& points = series_[series_[2].points.size() >= kLeastPoints ? 2 : 1].points;
  if (points.size() < kLeastPoints) return std::nullopt;
  const auto count = static_cast<double>(points.size());
  double mean_time = 0;
  for (const Point& point : points) mean_time += static_cast<double>(point.time - now) / count;
  double spread = 0;
  double trend = 0;
  for (const Point& point : points) {
    const double time = static_cast<double>(point.time - now) - mean_time;
    spread += time * time;
    trend +=
        time * (static_cast<double>(point.values.back()) - static_cast<double>(points.back().values.back()));
  }
  const double seconds =
      trend < 0 ? static_cast<double>(points.back().values.back()) * spread / -trend : kFarthest;
  return seconds < kFarthest ? std::optional(static_cast<uint64_t>(seconds)) : std::nullopt;
}

Json History::report(int64_t now) const {
  const MutexLock lock(mutex_);
  const std::optional<uint64_t> left = seconds_until_full(now);
  Json all = {{"time", now}, {"full_in_seconds", left ? Json(*left) : Json()}};
  for (const Series& series : series_) {
    Json points = Json::array();
    for (const Point& point : series.points) {
      Json& shown = points.emplace_back(Json{{"time", point.time}});
      for (size_t field = 0; field < kFields.size(); ++field) shown[kFields[field]] = point.values[field];
    }
    all[series.name] = {{"step_seconds", series.step}, {"points", points}};
  }
  return all;
}

void History::restore(const Json& saved) {
  const MutexLock lock(mutex_);
  for (Series& series : series_) {
    series.points.clear();
    for (const Json& stored : part_of(part_of(saved, series.name), "points")) {
      const uint64_t time = number_in(stored, "time").value_or(0);
      Point point{static_cast<int64_t>(time - time % series.step)};
      for (size_t field = 0; field < kFields.size(); ++field)
        point.values[field] = number_in(stored, kFields[field]).value_or(0);
      if (point.time > (series.points.empty() ? 0 : series.points.back().time))
        series.points.push_back(point);
    }
  }
  last_.reset();
}

}  // namespace terrace::cli
