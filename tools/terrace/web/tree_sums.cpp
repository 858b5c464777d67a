#include "tools/terrace/web/tree_sums.h"

#include <algorithm>
#include <utility>

namespace terrace::cli {

void TreeSums::Sums::add(const Sums& more) {
  for (size_t tier = 0; tier < bytes.size(); ++tier) bytes[tier] += more.bytes[tier];
  files += more.files;
  if (more.redundancy) redundancy = std::min(*more.redundancy, redundancy.value_or(UINT32_MAX));
}

Json TreeSums::Sums::report() const {
  return {{"bytes", {{"mirrored", bytes[0]}, {"cached", bytes[1]}, {"coded", bytes[2]}}},
          {"files", files},
          {"redundancy", redundancy ? Json(*redundancy) : Json()}};
}

void TreeSums::show(View& view, Item item) {
  constexpr size_t kMostShown = 200;
  const auto size = [](const Item& one) { return one.sums.total(); };
  view.largest.insert(std::ranges::upper_bound(view.largest, size(item), std::greater(), size),
                      std::move(item));
  if (view.largest.size() <= kMostShown) return;
  view.rest.add(view.largest.back().sums);
  ++view.rest_count;
  view.largest.pop_back();
}

void TreeSums::step(View& view) {
  // About 30 MiB.
  constexpr size_t kMostTotals = 250'000;
  const auto count = [&](Item item) {
    view.stack.back().item.sums.add(item.sums);
    if (view.stack.size() == 1) show(view, std::move(item));
  };
  Level& level = view.stack.back();
  if (!level.waiting.empty()) {
    Item item = std::move(level.waiting.back());
    level.waiting.pop_back();
    const Sums* known = item.is_directory ? totals_.find(item.inode) : &item.sums;
    if (known == nullptr) return view.stack.push_back({std::move(item)});
    item.sums = *known;
    return count(std::move(item));
  }
  if (level.next) {
    const Json page = link_.entries(level.item.inode, *level.next);
    for (const Json& entry : page.at("entries")) {
      const auto number = [&](size_t field) { return entry.at(field).get<uint64_t>(); };
      const auto redundancy =
          entry.at(6).is_null() ? std::nullopt : std::optional(entry.at(6).get<uint32_t>());
      level.waiting.push_back({entry.at(0).get<std::string>(),
                               number(1),
                               entry.at(2) == true,
                               {{number(3), number(4), number(5)}, 1, redundancy}});
      if (level.waiting.back().is_directory) level.waiting.back().sums.files = 0;
    }
    level.next = number_in(page, "next");
    return;
  }
  Item done = std::move(level.item);
  view.stack.pop_back();
  totals_[done.inode] = done.sums;
  if (totals_.size() > kMostTotals) totals_.erase_oldest();
  if (!view.stack.empty()) count(std::move(done));
}

Json TreeSums::browse(uint64_t directory, bool afresh) {
  constexpr size_t kMostViews = 16;
  const SystemClock clock;
  const TurnLock turn(turn_);
  if (clock.steady() - std::exchange(asked_at_, clock.steady()) > std::chrono::minutes(5) || afresh) {
    views_.clear();
    totals_.clear();
  }
  if (views_.find(directory) == nullptr) views_[directory].stack.push_back({{.inode = directory}});
  if (views_.size() > kMostViews) views_.erase_oldest();
  View& view = views_[directory];
  while (!view.stack.empty() && clock.steady() < asked_at_ + std::chrono::milliseconds(400)) step(view);

  Json entries = Json::array();
  for (const Item& item : view.largest) {
    Json& entry = entries.emplace_back(
        Json{{"name", item.name}, {"inode", item.inode}, {"directory", item.is_directory}});
    entry.update(item.sums.report());
  }
  Json rest = view.rest.report();
  rest["entries"] = view.rest_count;
  uint64_t files = 0;
  for (const Level& level : view.stack) files += level.item.sums.files;
  return {{"entries", entries},
          {"rest", rest},
          {"complete", view.stack.empty()},
          {"counted_files", view.stack.empty() ? Json() : Json(files)}};
}

}  // namespace terrace::cli
