#include "tiering/pool/wiring.h"

#include <utility>

#include "tiering/jobs/drain_job.h"
#include "tiering/jobs/restripe_job.h"
#include "tiering/jobs/scrub_job.h"
#include "tiering/jobs/tier_job.h"

namespace terrace {

Wiring::Wiring(const Environment& given, Discovery discovery, bool catalog_is_certain)
    : members(given, std::move(discovery)),
      sweeper({members, catalog, upkeep, open_stripes, pins, locks, discards, repairer}, catalog_is_certain) {
}

std::unique_ptr<Job> Wiring::make_job(JobKind kind) {
  const RebalanceJob::Uses for_rebalance{members,      catalog, space,     placer,   claims,
                                         open_stripes, mover,   relocator, reclaimer};
  if (task_of(kind) == Task::kTierJob)
    return std::make_unique<TierJob>(TierJob::Uses{catalog, space, mover, destager, reclaimer, activity});
  if (kind == JobKind::kScrub)
    return std::make_unique<ScrubJob>(ScrubJob::Uses{members, catalog, space, repairer, reclaimer});
  if (kind == JobKind::kRebalance) return std::make_unique<RebalanceJob>(for_rebalance);
  if (kind == JobKind::kRestripe)
    return std::make_unique<RestripeJob>(RestripeJob::Uses{catalog, placer, mover, reclaimer}, for_rebalance);
  return std::make_unique<DrainJob>(DrainJob::Uses{members, catalog, upkeep, placer, claims, open_stripes,
                                                   pins, committer, mover, locks, relocator, reclaimer,
                                                   stopping});
}

std::vector<Assignment> Wiring::assignments() {
  using enum Importance;
  constexpr bool kSerious = true;
  return {
      {Task::kReclaiming, Crew::kSpace, kOrdinary, &reclaimer, "reclaiming space", kSerious},

      {Task::kEvicting, Crew::kTiering, kOrdinary, &evictor, "tiering"},
      {Task::kDestagingByAge, Crew::kTiering, kTidying, &age_destager, "tiering"},
      {Task::kPromoting, Crew::kTiering, kTidying, &promoter, "tiering"},
      {Task::kApplyingPolicies, Crew::kTiering, kOrdinary, &policy_applier, "applying a policy", kSerious},
      {Task::kTierJob, Crew::kTiering, kOrdinary},

      {Task::kHealing, Crew::kProtection, kRestoring, &healer, "repair", kSerious},
      {Task::kSweeping, Crew::kProtection, kOrdinary, &sweeper, "sweeping", kSerious},
      {Task::kAbsences, Crew::kProtection, kOrdinary, &absences, "starting a rebuild", kSerious},
      {Task::kShardJob, Crew::kProtection, kOrdinary},

      {Task::kCompacting, Crew::kUpkeep, kTidying, &compactor, "compaction"},
      {Task::kGrouping, Crew::kUpkeep, kOrdinary, &grouper, "merging parity"},
      {Task::kShrinkingCatalog, Crew::kUpkeep, kOrdinary, &shrinker, "shrinking the catalog"},
      {Task::kVerifyingCatalog, Crew::kUpkeep, kOrdinary, &verifier, "verifying the catalog", kSerious},
      {Task::kScrubJob, Crew::kUpkeep, kTidying},
  };
}

}  // namespace terrace
