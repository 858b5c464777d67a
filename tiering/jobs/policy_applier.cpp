#include "tiering/jobs/policy_applier.h"

#include <sys/stat.h>

#include <utility>

#include "tiering/jobs/tier_moves.h"
#include "tiering/store/unlocked.h"

namespace terrace {

// These two return true when the inode is done.
bool PolicyApplier::advance_directory(Progress& progress, Batch& batch) {
  while (!batch.full()) {
    const std::vector<Entry> entries =
        store_.catalog.entries().list(progress.queued.inode, progress.next, 256);
    if (entries.empty()) return true;
    for (const Entry& entry : entries) store_.catalog.policies().refresh(entry.inode);
    progress.next = entries.back().cookie;
    batch.rows += entries.size();
  }
  return false;
}

bool PolicyApplier::advance_file(Progress& progress, Batch& batch) {
  while (!batch.full()) {
    const std::vector<Object> objects =
        store_.catalog.objects().of_file(progress.queued.inode, progress.next, 1);
    if (objects.empty()) return true;
    plan_object(objects.front(), progress.policy, batch);
    progress.next = objects.front().part + 1;
  }
  return false;
}

void PolicyApplier::plan_object(const Object& object, const Policy& policy, Batch& batch) {
  bool moves = false;
  for (const Extent& extent : store_.catalog.extents().find(object.id, Layer::kPrimary)) {
    const StripePtr stripe =
        extent.stripe != StripeId{} ? store_.catalog.stripes().get(extent.stripe) : nullptr;
    if (!stripe || stripe->redundancy == policy.redundancy) continue;
    batch.moves[policy.pin == Pin::kCold ? StripeKind::kCoded : stripe->kind].push_back(
        {object.id, extent.offset, extent.end()});
    moves = true;
  }
  const bool cools = policy.pin == Pin::kCold && object.hot_raw_bytes() != 0;
  const bool warms = policy.pin == Pin::kHot && object.cached_bytes < object.coded_bytes;
  if (cools) batch.to_cool.push_back({object.id, true, true});
  if (warms) batch.to_warm.push_back(object.id);
  if (moves || cools || warms) batch.bytes += object.data_bytes();
  batch.owners[object.id] = object.inode;
  ++batch.rows;
  if (object.hot_raw_bytes() != 0) {
    Object pinned_or_not = object;
    store_.hot_tier.save(object, pinned_or_not, Touch::kNone);
  }
}

// Returns the inodes with data that could not move.
std::set<InodeId> PolicyApplier::carry_out(Catalog::Lock& lock, const Batch& batch) {
  std::set<InodeId> stuck;
  const auto note = [&](const MoveOutcome& outcome) {
    for (const auto* objects : {&outcome.waiting, &outcome.unreadable}) {
      for (const ObjectId object : *objects) stuck.insert(batch.owners.at(object));
    }
  };
  for (const auto& [kind, moves] : batch.moves) note(move_ranges(store_, lock, moves, {.kind = kind}));
  note(evict_objects(store_, lock, batch.to_cool, Rewrite::kGladly));
  note(promote_objects(store_, lock, batch.to_warm, 1));
  return stuck;
}

// The catalog needs its extra replicas only while some data asks for them.
bool PolicyApplier::lower_redundancy(Catalog::Lock& lock) {
  const auto in_use = [&] { return store_.catalog.policies().highest_redundancy(); };
  if (in_use() >= store_.members.roster()->redundancy || store_.members.domains_away() != 0 ||
      store_.catalog.policies().next_queued({})) {
    return false;
  }
  const uint32_t redundancy = in_use();
  unlocked(lock, [&] {
    store_.flusher.commit();
    store_.catalog.settle([&](Roster& roster) { roster.redundancy = redundancy; });
  });
  return true;
}

bool PolicyApplier::step(Catalog::Lock& lock, Urgency /*urgency*/) {
  PolicyTable& policies = store_.catalog.policies();
  if (!policies.next_queued(cursor_)) {
    const std::pair now(policies.enqueued(), store_.members.roster()->epoch);
    if (std::exchange(pass_began_with_, now) != now) cursor_ = {};
    if (!policies.next_queued(cursor_)) return lower_redundancy(lock);
  }

  Batch batch;
  std::vector<Progress> done;
  InodeId cursor = cursor_;
  Progress progress;
  for (std::optional<QueuedInode> next; !batch.full() && (next = policies.next_queued(cursor));
       ++batch.rows) {
    const Inode* inode = store_.catalog.inodes().find(next->inode);
    progress = {*next, inode != nullptr ? inode->policy : Policy{}};
    if (partial_.queued == progress.queued) progress = partial_;
    if (inode != nullptr &&
        !(S_ISDIR(inode->mode) ? advance_directory(progress, batch) : advance_file(progress, batch)))
      break;
    done.push_back(std::exchange(progress, {}));
    cursor = next->inode;
  }
  // Dequeued only once its data has moved, so that a crash starts it again.
  const std::set<InodeId> stuck = carry_out(lock, batch);
  for (const Progress& finished : done) {
    if (!finished.stuck && !stuck.contains(finished.queued.inode)) policies.dequeue(finished.queued);
  }
  progress.stuck = progress.stuck || stuck.contains(progress.queued.inode);
  partial_ = progress;
  cursor_ = cursor;
  return true;
}

}  // namespace terrace
