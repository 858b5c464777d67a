// The JSON of the commands' answers. Scripts rely on these keys: add to them, and change none.
#pragma once

#include "fs/control/json.h"
#include "tiering/pool/disk_admin.h"
#include "tiering/pool/entry_survey.h"
#include "tiering/pool/health.h"
#include "tiering/pool/policy_admin.h"
#include "tiering/pool/usage.h"

namespace terrace {

Json report(const Health& health);
Json report(const JobStatus& job);
Json report(const Stats& stats);
Json report(const Whereabouts& where);
// Each entry is an array of its fields, in their order.
Json report(const EntrySurvey& survey);
Json report(const RemovalPlan& plan);
Json report(const PolicyView& policy);
Json report(const std::vector<SettingView>& settings);
Json report(const std::vector<JobStatus>& jobs);
Json report(const std::vector<Holdup>& holdups);

}  // namespace terrace
