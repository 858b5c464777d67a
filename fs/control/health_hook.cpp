#include "fs/control/health_hook.h"

#include <algorithm>
#include <utility>

#include "fs/control/program.h"
#include "tiering/base/log.h"
#include "tiering/base/text.h"

namespace terrace {
namespace {

// A line for each disk that is not well. Counts are left out, or each further error would be news.
std::string troubled_disks(const Health& health) {
  std::string lines;
  for (const DiskHealth& disk : health.disks) {
    const bool well = disk.state == "online" || disk.state == "draining";
    if (well && disk.read_errors + disk.write_errors + disk.checksum_errors == 0) continue;
    lines += fmt::format("{}{} {} {}", lines.empty() ? "" : "\n", number(disk.record.id),
                         well ? "errors" : disk.state, printable(disk.record.path));
  }
  return lines;
}

}  // namespace

HealthHook::HealthHook(PromptHealth& health, std::string program, bool tells_notices, std::string mount_point)
    : health_(health),
      program_(std::move(program)),
      tells_notices_(tells_notices),
      mount_point_(std::move(mount_point)),
      worker_("hook", std::chrono::seconds(2), [this] { return look(), false; }) {}

HealthHook::~HealthHook() { ending_ = true; }

// One at a time. A notice whose figures have changed is no news.
const Finding* HealthHook::take_new_notice(const Health& health) {
  std::multiset<std::string> told = std::exchange(notices_told_, {});
  const Finding* news = nullptr;
  for (const Finding& finding : health.findings) {
    if (finding.severity != PoolState::kHealthy) continue;
    std::string key = finding.command;
    std::ranges::copy_if(finding.advice, std::back_inserter(key),
                         [](char letter) { return letter < '0' || letter > '9'; });
    const bool is_known = !told.extract(key).empty();
    if (!is_known && news != nullptr) continue;
    if (!is_known) news = &finding;
    notices_told_.insert(key);
  }
  return news;
}

void HealthHook::look() {
  const HealthAnswer answer = health_.get();
  const Health& health = answer.health;
  const std::string troubles = troubled_disks(health);
  if (!answer.fresh) return;
  const bool has_changed = health.state != last_state_ || troubles != last_troubles_;
  const Finding* notice = tells_notices_ && !has_changed ? take_new_notice(health) : nullptr;
  if (!has_changed && notice == nullptr) return;
  last_troubles_ = troubles;
  const Finding first = notice != nullptr         ? *notice
                        : health.findings.empty() ? Finding()
                                                  : health.findings.front();
  const ProgramResult result =
      run_program({program_},
                  {{"TERRACE_POOL", health.name},
                   {"TERRACE_MOUNT", mount_point_},
                   {"TERRACE_EVENT", has_changed ? "change" : "notice"},
                   {"TERRACE_STATE", pool_state_name(health.state)},
                   {"TERRACE_PREVIOUS_STATE", pool_state_name(std::exchange(last_state_, health.state))},
                   {"TERRACE_FAILURES_TOLERATED", std::to_string(health.failures_tolerated)},
                   {"TERRACE_DAMAGED_FILES", std::to_string(health.damaged.paths.size())},
                   {"TERRACE_DISKS", troubles},
                   {"TERRACE_PROBLEM", first.problem},
                   {"TERRACE_ADVICE", first.advice},
                   {"TERRACE_COMMAND", first.command}},
                  std::chrono::minutes(1), &ending_);
  if (!result.succeeded) log_warning("{} failed: {}", quote(program_), result.output);
}

}  // namespace terrace
