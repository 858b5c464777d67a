#include "tiering/jobs/job.h"

#include <algorithm>
#include <array>

#include "tiering/base/text.h"

namespace terrace {
namespace {

struct JobKindInfo {
  JobKind kind{};
  const char* name = nullptr;
  Task task{};
};

const JobKindInfo& info_on(JobKind kind) {
  static constexpr std::array<JobKindInfo, 9> kKinds = {{
      {JobKind::kScrub, "scrub", Task::kScrubJob},
      {JobKind::kRebalance, "rebalance", Task::kShardJob},
      {JobKind::kRestripe, "restripe", Task::kShardJob},
      {JobKind::kRemove, "remove", Task::kShardJob},
      {JobKind::kReplace, "replace", Task::kShardJob},
      {JobKind::kRebuild, "rebuild", Task::kShardJob},
      {JobKind::kDestage, "destage", Task::kTierJob},
      {JobKind::kDemote, "demote", Task::kTierJob},
      {JobKind::kPromote, "promote", Task::kTierJob},
  }};
  const auto* const found = std::ranges::find(kKinds, kind, &JobKindInfo::kind);
  if (found == kKinds.end())
    fail(ENOTSUP, "the pool has a job of a kind that this Terrace does not know: install a newer Terrace");
  return *found;
}

}  // namespace

const char* job_kind_name(JobKind kind) { return info_on(kind).name; }

Task task_of(JobKind kind) { return info_on(kind).task; }

std::optional<std::string> fault_of_target(const Members& members, const JobRecord& record) {
  const MemberPtr target = members.find(record.target);
  if (!target || target->writable()) return std::nullopt;
  const MemberView view = target->view();
  return fmt::format("the new disk {} cannot be written ({})", quote(view.path), view.cause);
}

}  // namespace terrace
