#include "tools/terrace/plan.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "tiering/base/text.h"
#include "tiering/base/units.h"
#include "tiering/disk/label.h"
#include "tiering/placement/risk.h"
#include "tools/terrace/command.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

struct Proposal {
  std::vector<uint64_t> sizes;  // the largest first
  uint32_t parity = 0;
  std::vector<Level> levels;
  FailureModel model;

  uint64_t raw_bytes() const { return std::accumulate(sizes.begin(), sizes.end(), uint64_t{0}); }
  uint64_t raidz_bytes() const { return sizes.back() * (sizes.size() - parity); }
  // With the copies placed freely, each on a disk of its own, as btrfs does.
  uint64_t mirror_bytes() const {
    uint64_t rest = raw_bytes();
    uint64_t most = rest;
    for (uint32_t largest = 0; largest <= parity; rest -= sizes[largest++])
      most = std::min(most, rest / (parity + 1 - largest));
    return most;
  }
};

Proposal propose(const std::vector<uint64_t>& sizes, uint32_t redundancy) {
  Proposal plan{sizes, redundancy};
  if (plan.sizes.size() > kMaxMembers) fail(EINVAL, "a pool has at most {} members", kMaxMembers);
  if (plan.sizes.size() <= plan.parity) {
    fail(EINVAL, "too few disks: redundancy {} needs at least {}. Name more, or lower --redundancy",
         plan.parity, plan.parity + 1);
  }
  std::ranges::sort(plan.sizes, std::greater());
  plan.levels = cut_levels(plan.sizes);
  return plan;
}

Json report_of(const Proposal& plan) {
  Json levels = Json::array();
  for (const Level& level : plan.levels) {
    if (level.data_shards(plan.parity) == 0) continue;
    levels.push_back({{"disks", level.slots.size()},
                      {"data_shards", level.data_shards(plan.parity)},
                      {"parity_shards", plan.parity},
                      {"usable_bytes", level.usable_bytes(plan.parity)},
                      {"floor_bytes", level.floor},
                      {"ceiling_bytes", level.ceiling}});
  }
  uint64_t usable = 0;
  for (const Json& level : levels) usable += number_at(level, "usable_bytes");
  return {{"usable_bytes", usable},
          {"levels", levels},
          {"redundancy", plan.parity},
          {"raw_bytes", plan.raw_bytes()},
          {"raidz_usable_bytes", plan.raidz_bytes()},
          {"mirror_usable_bytes", plan.mirror_bytes()},
          {"yearly_loss_chance", estimate_loss(plan.levels, plan.parity, plan.model).yearly_chance},
          {"assumptions",
           {{"yearly_failure_rate", plan.model.yearly_failure_rate},
            {"rebuild_delay_seconds", plan.model.delay / std::chrono::seconds(1)},
            {"rebuild_bytes_per_second", static_cast<uint64_t>(plan.model.rebuild_bytes_per_second)}}}};
}

// Disks are sold in decimal units.
std::string decimal_size(uint64_t bytes) {
  auto value = static_cast<double>(bytes) / 1e6;
  size_t unit = 0;
  for (; value >= 999.5 && unit < 4; ++unit) value /= 1000;
  return fmt::format("{:.3g} {}B", value, "MGTPE"[unit]);
}

// A row for each disk, or for each run of equal disks if there are many, with a letter for each level.
std::string draw_levels(const Proposal& plan) {
  constexpr double kColumns = 56;
  const auto column = [&](uint64_t height) {
    return static_cast<size_t>(
        std::lround(kColumns * static_cast<double>(height) / static_cast<double>(plan.sizes[0])));
  };
  const auto letter = [&](const Level& level) {
    return level.data_shards(plan.parity) == 0 ? '.'
                                               : static_cast<char>('A' + (&level - plan.levels.data()) % 26);
  };
  std::vector<Row> disks = {{"DISK", "LEVELS"}};
  for (size_t disk = 0, equal = 1; disk < plan.sizes.size(); disk += equal) {
    if (plan.sizes.size() > 12) equal = std::ranges::count(plan.sizes, plan.sizes[disk]);
    std::string drawn;
    for (const Level& level : plan.levels) {
      if (std::ranges::count(level.slots, disk + 1) == 0) continue;
      const std::string run(std::max<size_t>(minus(column(level.ceiling), display_width(drawn)), 1),
                            letter(level));
      drawn += paint(run, letter(level) == '.'     ? Colour::kDim
                          : letter(level) % 2 == 0 ? Colour::kGreen
                                                   : Colour::kCyan);
    }
    disks.push_back({(equal > 1 ? fmt::format("{} x ", equal) : "") + decimal_size(plan.sizes[disk]), drawn});
  }
  std::vector<Row> levels = {{"LEVEL", "DISKS", "OF EACH", "STRIPE", "USABLE"}};
  for (const Level& level : plan.levels) {
    const uint32_t k = level.data_shards(plan.parity);
    levels.push_back({std::string(1, letter(level)), std::to_string(level.slots.size()),
                      decimal_size(level.thickness()),
                      k == 0 ? "too few disks" : fmt::format("{} data + {} parity", k, plan.parity),
                      k == 0 ? "none" : decimal_size(level.usable_bytes(plan.parity))});
  }
  return table(disks, "rl") + "\n" + table(levels, "lrrlr");
}

// "1 in 52,000", "1 in 3.1 million".
std::string odds_text(double chance) {
  if (chance > 0.1) return fmt::format("{:.0f}%", 100 * chance);
  if (chance < 1e-15) return "under 1 in 1,000 trillion";
  const double step = std::pow(10, std::floor(std::log10(1 / chance)) - 1);
  double odds = std::round(1 / chance / step) * step;
  if (odds < 1e3) return fmt::format("1 in {:.0f}", odds);
  if (odds < 1e6) return fmt::format("1 in {:.0f},{:03.0f}", std::floor(odds / 1e3), std::fmod(odds, 1e3));
  size_t unit = 0;
  for (odds /= 1e6; odds >= 1e3 && unit < 2; ++unit) odds /= 1e3;
  return fmt::format("1 in {:g} {}", odds, std::array{"million", "billion", "trillion"}.at(unit));
}

std::string plan_text(const Proposal& plan, const Json& report) {
  const uint64_t raw = plan.raw_bytes();
  std::vector<Row> rows = {{"LAYOUT", "USABLE", "IN df -h", "OF THE DISKS"}};
  const auto add = [&](const std::string& name, uint64_t bytes) {
    rows.push_back(
        {name, decimal_size(bytes), format_size(bytes), bar(bytes, raw, 24) + " " + percent(bytes, raw)});
  };
  add("Terrace", number_at(report, "usable_bytes"));
  if (plan.parity != 0) {
    add(fmt::format("RAID-Z{}", plan.parity), plan.raidz_bytes());
    add(fmt::format("mirroring, {} copies", plan.parity + 1), plan.mirror_bytes());
  }
  return fmt::format("{}, {} in all, at redundancy {}\n\n", count_of(plan.sizes.size(), "disk"),
                     decimal_size(raw), plan.parity) +
         draw_levels(plan) + "\n" + table(rows, "lrrl") + "\n" +
         fmt::format("Yearly chance that disk failures destroy data: {}\n",
                     paint(odds_text(report.at("yearly_loss_chance").get<double>()), Colour::kBold)) +
         wrap("",
              fmt::format(
                  "This assumes a full pool, that {:g}% of disks fail in a year, each on its own, and that a "
                  "rebuild starts after {} hours and restores {:g} MB a second. The real chance is higher: "
                  "unreadable sectors, common causes, bugs and mistakes are left out. Keep a backup.",
                  100 * plan.model.yearly_failure_rate, plan.model.delay / std::chrono::hours(1),
                  plan.model.rebuild_bytes_per_second / 1e6));
}

int run_plan(const Arguments& arguments) {
  const auto redundancy =
      static_cast<uint32_t>(arguments.number("--redundancy", kMaxParityShards).value_or(1));
  std::vector<uint64_t> sizes;
  for (const std::string& typed : arguments.all("SIZE")) sizes.push_back(parse_disk_size(typed));
  const Proposal plan = propose(sizes, redundancy);
  const Json report = report_of(plan);
  arguments.has("--json") ? print_json(report) : print(plan_text(plan, report));
  return kExitSuccess;
}

}  // namespace

uint64_t parse_disk_size(const std::string& typed) {
  constexpr uint64_t kLargestDisk = 4096 * kTiB;
  const uint64_t size = as_usage([&] { return parse_size(typed); });
  if (size < kMiB || size > kLargestDisk)
    throw UsageError(
        fmt::format("a disk of {} is out of range: write a size such as 4TB", format_size(size)));
  return size;
}

Json plan_report(const std::vector<uint64_t>& sizes, uint32_t redundancy) {
  return report_of(propose(sizes, redundancy));
}

Commands plan_commands() {
  return {{"plan",
           "Show what a set of disks would hold, before buying them",
           "Draws the disks and their levels, and compares the usable space with that of RAID-Z and of "
           "mirroring. "
           "A real pool holds a little less, for its catalog, checksums and reserve.",
           {{"SIZE...", "Each disk's size: 4TB is decimal, as on its label, and 4T is binary"},
            {"--redundancy M", "How many disks may be lost: 0 to 3 (default 1)"},
            json_flag()},
           {"terrace plan 16TB 16TB 8TB 4TB 4TB 4TB"},
           run_plan}};
}

}  // namespace terrace::cli
