#include "tiering/jobs/scrub_job.h"

#include <algorithm>

#include "tiering/catalog/salvage_dates.h"
#include "tiering/catalog/slices.h"

namespace terrace {

uint64_t ScrubJob::rate() const {
  return use_.catalog.transact([&](Transaction& txn) { return use_.space(txn).settings().scrub_rate(); });
}

void ScrubJob::verify_catalog(JobRecord& record) {
  PageStore& pages = use_.catalog.pages();
  const uint64_t bad_before = pages.reader().bad_copies();
  // Writing the logs and labels anew repairs them without reading them.
  if (next_page_ == 1) use_.catalog.replicas().checkpoint_in_new_epoch();
  next_page_ = pages.verify(next_page_, use_.members.environment().tuning.pages_per_operation,
                            Reading::kScrubbing, Lane::kBackground);
  repaired_ += pages.reader().bad_copies() - bad_before;
  if (next_page_ == 0) record.stage = JobStage::kStripes;
}

// Readers and appends mark stripes as damaged behind the scrub's back. That is no verdict until a repair
// has been tried. False if one achieves nothing.
bool ScrubJob::repair_marked() {
  constexpr size_t kStripesAtOnce = 64;
  const auto find_marked = [&](uint64_t bytes) {
    return first_batch(stripes_by(use_.catalog, &StripeTable::damaged, {}, kStripesAtOnce), bytes);
  };
  const std::vector<StripeId> marked = find_marked(UINT64_MAX);
  if (marked.empty()) return false;
  const RepairOutcome outcome = use_.repairer.repair(find_marked(use_.members.batch_bytes()));
  repaired_ += outcome.repaired_shards;
  return outcome.repaired_shards != 0 || find_marked(UINT64_MAX) != marked;
}

JobStep ScrubJob::finish(const JobRecord& record) {
  constexpr size_t kMostCounted = 100'000;
  use_.reclaimer.reclaim_all();
  use_.catalog.transact([&](Transaction& txn) {
    txn.ledger().set(Account::kScrubbedAt, 0,
                     static_cast<uint64_t>(Timestamp::of(use_.members.environment().clock.wall()).seconds));
    // The salvage copies are not verified, but written anew.
    expire_salvage_copies(txn.ledger());
  });
  std::set<StripeId> unrepaired;
  for (const StripeQuery& query :
       {StripeQuery(&StripeTable::damaged), StripeQuery(&StripeTable::with_losses)}) {
    for (const StripePtr& stripe :
         holders_of(use_.catalog, ids_of(stripes_by(use_.catalog, query, {}, kMostCounted)))) {
      if (stripe->primary_bytes != 0) unrepaired.insert(stripe->id);
    }
  }
  if (!unrepaired.empty()) {
    throw JobFailure(EIO,
                     fmt::format("{} stripes could not be repaired: 'terrace status' names any damaged files",
                                 unrepaired.size()));
  }
  if (record.gap == ScrubGap::kDataAway) {
    throw JobFailure(EIO,
                     "some data could not be read without the disks that were away: see 'terrace status'");
  }
  return JobStep::kDone;
}

// A group is verified when its first column comes up, since it may be replaced before it comes up itself.
ScrubJob::Batch ScrubJob::next_batch(const std::vector<StripePtr>& listed, uint64_t most_bytes) const {
  Batch batch;
  for (const StripePtr& stripe : listed) {
    if (!batch.stripes.empty() && batch.bytes >= most_bytes) break;
    batch.reached = stripe->id;
    for (const StripePtr& holder :
         stripe->is_whole() ? holders_of(use_.catalog, {stripe->id}) : std::vector{stripe}) {
      if (groups_verified_.contains(holder->id)) continue;
      // Each column is named, since the first may leave the group before that is read.
      batch.stripes.push_back(stripe->id);
      if (!holder->is_group() || batch.groups.insert(holder->id).second) batch.bytes += holder->raw_bytes();
    }
  }
  return batch;
}

JobStep ScrubJob::step(JobRecord& record) {
  constexpr size_t kStripesLookedAt = 256;
  const Duration start = use_.members.environment().clock.steady();
  const uint64_t limit = rate();
  if (limit != 0 && start < resume_at_) return JobStep::kWaiting;
  if (record.stage == JobStage::kStart) {
    verify_catalog(record);
    return JobStep::kWorked;
  }
  std::vector<StripePtr> stripes =
      stripes_by(use_.catalog, &StripeTable::after, record.cursor, kStripesLookedAt);
  std::erase_if(stripes, [&](const StripePtr& stripe) { return stripe->id > record.last; });
  // The disks run dry at the end of each batch, so it is long. Under a limit it is a quarter of a second's.
  const uint64_t most_bytes = 2 * use_.members.batch_bytes();
  if (stripes.empty()) return repair_marked() ? JobStep::kWorked : finish(record);
  const Batch batch = next_batch(stripes, limit != 0 ? std::min(limit / 4, most_bytes) : most_bytes);

  const RepairOutcome outcome = use_.repairer.repair(batch.stripes);
  repaired_ += outcome.repaired_shards;
  record.gap = std::max(record.gap, outcome.gap);
  record.cursor = batch.reached;
  record.done_bytes += batch.bytes;
  groups_verified_.insert(batch.groups.begin(), batch.groups.end());
  groups_verified_.erase(groups_verified_.begin(), groups_verified_.upper_bound(batch.reached));
  if (limit != 0) {
    resume_at_ = start + std::chrono::duration_cast<Duration>(std::chrono::duration<double>(
                             static_cast<double>(outcome.read_bytes) / static_cast<double>(limit)));
  }
  return JobStep::kWorked;
}

double ScrubJob::least_seconds_left(const JobRecord& record) const {
  const uint64_t limit = rate();
  if (limit == 0) return 0;
  return static_cast<double>(record.total_bytes - record.done_bytes) / static_cast<double>(limit) +
         std::max(seconds_of(resume_at_ - use_.members.environment().clock.steady()), 0.0);
}

std::string ScrubJob::summary(const JobRecord& record) const {
  const std::string found =
      repaired_ == 0 ? "found no damage" : fmt::format("repaired {} shards and catalog pages", repaired_);
  uint64_t verified = record.done_bytes;
  std::string passed_over;
  for (const auto& [disk, bytes] :
       use_.catalog.transact([](Transaction& txn) { return txn.ledger().by_key(Account::kDiskBytes); })) {
    const MemberPtr member = use_.members.find(DiskId{disk});
    if (!member || member->readable()) continue;
    verified = minus(verified, bytes);
    passed_over += fmt::format("; disk {} is away, and was not verified", disk);
  }
  if (record.gap == ScrubGap::kShardsAway && passed_over.empty())
    return found + ", but a disk was away for a part of the time: scrub again";
  return fmt::format("verified {} and {}{}", format_size(verified), found, passed_over);
}

}  // namespace terrace
