#include "tiering/jobs/tier_job.h"

#include <algorithm>

#include "tiering/moves/cached_copies.h"

namespace terrace {
namespace {

constexpr size_t kWalkStepsAtOnce = 4096;

// Empty if the job has nothing to do with the object.
std::optional<uint64_t> bytes_to_move(JobKind kind, const Object& object) {
  if (kind == JobKind::kPromote)
    return object.cached_bytes < object.coded_bytes ? std::optional(object.coded_bytes) : std::nullopt;
  const bool due = object.written_at || object.mirrored_bytes != 0 ||
                   (kind == JobKind::kDemote && object.cached_bytes != 0);
  return due ? std::optional(object.mirrored_bytes + (kind == JobKind::kDemote ? object.cached_bytes : 0))
             : std::nullopt;
}

}  // namespace

// The walk meets a file again if it is linked or renamed meanwhile. So the objects that are large enough to
// matter are remembered, until the tier is full.
void TierJob::count_for_hot_tier(const Object& object, uint64_t hot_size) {
  constexpr uint64_t kMostRemembered = 1U << 16;
  if (counted_.contains(object.id)) return;
  if (tree_bytes_ <= hot_size && object.coded_bytes > hot_size / kMostRemembered) counted_.insert(object.id);
  tree_bytes_ += object.coded_bytes;
}

void TierJob::measure(JobRecord& record) {
  if (!walk_) {
    walk_.emplace(use_.catalog, record.inode);
    record.total_bytes = record.done_bytes;
  }
  const uint64_t hot_size =
      use_.catalog.transact([&](Transaction& txn) { return use_.space(txn).hot_size(); });
  for (size_t steps = 0; steps < kWalkStepsAtOnce && !walk_->done(); ++steps) {
    for (const Object& object : walk_->next()) {
      record.total_bytes += bytes_to_move(record.kind, object).value_or(0);
      if (record.kind == JobKind::kPromote) count_for_hot_tier(object, hot_size);
    }
  }
  if (!walk_->done()) return;
  use_.catalog.transact([&](Transaction& txn) {
    Space& space = use_.space(txn);
    if (record.kind == JobKind::kPromote && tree_bytes_ > space.hot_size())
      throw JobFailure(ENOSPC, space.explain_small_hot_tier(tree_bytes_, "promote"));
  });
  measured_ = true;
  counted_.clear();
  walk_.emplace(use_.catalog, record.inode);
}

// False at the end.
bool TierJob::find_more(const JobRecord& record) {
  if (!walk_->done()) {
    for (const Object& object : walk_->next()) {
      if (bytes_to_move(record.kind, object)) due_.push_back(object);
    }
    return true;
  }
  if (record.inode != kRootInode || record.kind == JobKind::kPromote || !last_held_) return false;
  const std::vector<Object> objects = use_.catalog.transact([&](Transaction& txn) {
    return txn.objects().written_after(kWrittenAtOfShadows, *last_held_, txn.portion());
  });
  last_held_.reset();
  for (const Object& object : objects) {
    if (object.written_at == kWrittenAtOfShadows) last_held_ = due_.emplace_back(object).id;
  }
  return true;
}

JobStep TierJob::finish() {
  use_.reclaimer.reclaim_all();
  if (!stuck_.unreadable.empty())
    throw JobFailure(EIO, "some of the data cannot be read, and stayed where it is: see 'terrace status'");
  if (!stuck_.waiting.empty())
    throw JobFailure(
        ENXIO, "too few disks can be written to code the data, so it stays mirrored: see 'terrace status'");
  return JobStep::kDone;
}

JobStep TierJob::step(JobRecord& record) {
  constexpr size_t kObjectsAtOnce = 8192;
  if (!measured_) {
    measure(record);
    return JobStep::kWorked;
  }
  const uint64_t batch = use_.catalog.transact([&](Transaction& txn) { return use_.mover.step_bytes(txn); });
  size_t count = 0;
  uint64_t bytes = 0;
  for (size_t steps = 0; bytes < batch && count < kObjectsAtOnce && steps < 8 * kWalkStepsAtOnce; ++steps) {
    if (count < due_.size()) {
      bytes += bytes_to_move(record.kind, due_[count++]).value_or(0);
      continue;
    }
    if (find_more(record)) continue;
    if (due_.empty()) return finish();
    break;
  }

  std::vector<Victim> victims;
  std::vector<ObjectId> ids;
  for (size_t i = 0; i < count; ++i) {
    victims.push_back({due_[i].id, true, record.kind == JobKind::kDemote});
    ids.push_back(due_[i].id);
  }
  MoveOutcome outcome = record.kind == JobKind::kPromote
                            ? promote_objects(use_.catalog, use_.mover, use_.activity, ids, 1)
                            : use_.destager.evict(victims, Rewrite::kGladly);
  stuck_.unreadable.merge(outcome.unreadable);
  stuck_.waiting.merge(outcome.waiting);
  due_.erase(due_.begin(), due_.begin() + static_cast<ptrdiff_t>(count));
  record.done_bytes += bytes;
  record.total_bytes = std::max(record.total_bytes, record.done_bytes);
  return JobStep::kWorked;
}

std::string TierJob::summary(const JobRecord& record) const {
  if (record.done_bytes == 0) return "nothing needed to move";
  const char* verb = record.kind == JobKind::kPromote ? "promoted" : "demoted";
  return fmt::format("{} {}", record.kind == JobKind::kDestage ? "destaged" : verb,
                     format_size(record.done_bytes));
}

}  // namespace terrace
