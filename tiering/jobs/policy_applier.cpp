#include "tiering/jobs/policy_applier.h"

#include <sys/stat.h>

#include <algorithm>
#include <utility>

#include "tiering/catalog/slices.h"
#include "tiering/jobs/catalog_shrinker.h"
#include "tiering/jobs/gathering.h"
#include "tiering/jobs/sampling.h"
#include "tiering/moves/cached_copies.h"

namespace terrace {

namespace {

// On a nearly full pool new columns find no good groups, and new stripes are narrow. Either would take all
// the room that is left, and so would decompressing.
bool has_free_space(Space& space, uint32_t redundancy, uint64_t moving_bytes) {
  constexpr uint64_t kLeastFreeShare = 32;
  return space.column_room(redundancy, kReserveKeptFromRewrites) >= kLeastShardBytes &&
         space.available(redundancy) >= space.used_bytes() / kLeastFreeShare + moving_bytes;
}

bool has_clones(Catalog& catalog, StripeId id) {
  const StripePtr stripe = catalog.transact([&](Transaction& txn) { return txn.stripes().find(id); });
  return stripe && stripe->shared_bytes;
}

}  // namespace

// True when the file is done.
bool PolicyApplier::advance_file(Progress& progress, Batch& batch) {
  if (progress.next_part == 0 && progress.policy.layout == FileLayout::kWhole) {
    const Gathering gathering = plan_gathering(use_.catalog, use_.space, progress.queued.inode);
    progress.home = gathering.home;
    progress.stuck = gathering.waits;
    has_met_stall_ = has_met_stall_ || gathering.is_stalled;
  }
  while (!batch.full()) {
    const std::vector<Object> objects = use_.catalog.transact([&](Transaction& txn) {
      return txn.objects().of_file(progress.queued.inode, progress.next_part, 1);
    });
    if (objects.empty()) return true;
    if (!plan_object(objects.front(), progress, batch)) progress.stuck = true;
    progress.next_part = objects.front().part + 1;
  }
  return false;
}

bool PolicyApplier::needs_other_compression(const Source& source, Compression wanted) const {
  if (source.primary.stripe->hot() || (wanted == 0 && !source.primary.frame)) return false;
  const StripePtr stripe =
      use_.catalog.transact([&](Transaction& txn) { return txn.stripes().find(source.stripe); });
  // If it has just been moved, the move has queued the file again.
  if (!stripe) return false;
  if (source.primary.frame) return stripe->compression != wanted;
  return stripe->compression == 0 && is_worth_compressing(use_.members, use_.reader, source);
}

// False if the object must wait for room.
bool PolicyApplier::plan_object(const Object& object, const Progress& file, Batch& batch) {
  const Policy& policy = file.policy;
  std::vector<std::pair<Tier, MoveRange>> wanted;
  BytesByRedundancy off_policy{};
  uint64_t shared_bytes = 0;
  bool needs_free_space = false;
  bool recodes = false;
  const AtExit pin = use_.pins.pin();
  for (const Source& source : sources_of(use_.catalog, object.id)) {
    const Stripe& stripe = *source.primary.stripe;
    const bool has_other_layout = !stripe.hot() && stripe.is_whole() != (policy.layout == FileLayout::kWhole);
    const bool strays = file.home != DiskId{} && stripe.is_whole() && source.column_disk() != file.home;
    const bool is_elsewhere = stripe.redundancy != policy.redundancy || has_other_layout || strays;
    if (!is_elsewhere && !needs_other_compression(source, policy.compression)) continue;
    recodes = recodes || has_other_layout || !is_elsewhere;
    needs_free_space =
        needs_free_space || has_other_layout || (source.primary.frame && policy.compression == 0);
    wanted.emplace_back(policy.pin == Pin::kCold ? Tier::kCoded : tier_of(stripe),
                        MoveRange{object.id, source.offset, source.offset + source.length()});
    off_policy.at(stripe.redundancy) += source.length();
    if (has_clones(use_.catalog, source.stripe)) shared_bytes += source.length();
  }
  const uint64_t cost = use_.catalog.transact([&](Transaction& txn) {
    // Saving it gives it the expiry of a pinned object, or takes that away.
    if (const std::optional<Object> before = txn.objects().find(object.id);
        before && before->hot_raw_bytes() != 0) {
      Object same = *before;
      use_.hot_tier(txn).save(*before, same, Touch::kNone);
    }
    const uint32_t usual = txn.inodes().get(kRootInode).policy.redundancy;
    uint64_t sum = shared_bytes;  // moving those may free nothing
    for (uint32_t from = 0; from < policy.redundancy; ++from)
      sum += use_.space(txn).cost_of_raising(off_policy.at(from), from, policy.redundancy, usual);
    return sum;
  });
  ++batch.rows;
  if (cost > batch.room) {
    room_wanted_ = std::min(cost, room_wanted_.value_or(cost));
    return false;
  }
  batch.room -= cost;
  batch.needs_free_space = batch.needs_free_space || needs_free_space;
  if (cost != 0 || recodes) batch.rewrites_at = std::max(batch.rewrites_at.value_or(0), policy.redundancy);
  for (const auto& [tier, range] : wanted) batch.ranges[tier].push_back(range);
  const bool cools = policy.pin == Pin::kCold && object.hot_raw_bytes() != 0;
  const bool warms = policy.pin == Pin::kHot && object.cached_bytes < object.coded_bytes;
  if (cools) batch.to_cool.push_back({object.id, true, true});
  if (warms) batch.to_warm.push_back(object.id);
  if (!wanted.empty() || cools || warms) batch.bytes += object.data_bytes();
  batch.owners[object.id] = object.inode;
  return true;
}

// Returns the files with data that could not move.
std::set<InodeId> PolicyApplier::carry_out(const Batch& batch) {
  std::set<InodeId> stuck;
  const auto note = [&](const MoveOutcome& outcome) {
    for (const auto* objects : {&outcome.waiting, &outcome.unreadable}) {
      for (const ObjectId object : *objects) stuck.insert(batch.owners.at(object));
    }
  };
  for (const auto& [tier, ranges] : batch.ranges) note(use_.mover.move(ranges, Repacking(tier)));
  note(use_.destager.evict(batch.to_cool, Rewrite::kGladly));
  note(promote_objects(use_.catalog, use_.mover, use_.activity, batch.to_warm, 1));
  return stuck;
}

// The catalog needs its extra replicas only while some data asks for them.
bool PolicyApplier::lower_redundancy() {
  const std::optional<uint32_t> in_use = use_.catalog.transact([](Transaction& txn) {
    // Snapshots may hold the data of a file that is gone, with its policy.
    const BytesByRedundancy stored = stored_by_redundancy(txn.ledger());
    uint32_t highest = txn.policies().highest_redundancy();
    for (uint32_t redundancy = highest; redundancy < stored.size(); ++redundancy)
      highest = stored.at(redundancy) != 0 ? redundancy : highest;
    return txn.policies().queue_length() == 0 ? std::optional(highest) : std::nullopt;
  });
  if (!in_use || *in_use >= use_.members.roster()->redundancy || use_.members.domains_away() != 0)
    return false;
  use_.committer.commit();
  use_.catalog.change_roster([&](Roster& roster) { roster.redundancy = *in_use; });
  return true;
}

// The other chores may be about to give the room back. Throws once it is clear that they will not.
bool PolicyApplier::wait_for_room(Urgency urgency) {
  // Longer than the Reclaimer lets routine work gather.
  constexpr Duration kPatience = std::chrono::seconds(3);
  const auto [outlook, shards] = use_.catalog.transact([&](Transaction& txn) {
    uint64_t count = 0;
    for (const auto& entry : txn.ledger().by_key(Account::kDiskShards)) count += entry.second;
    return std::pair(use_.space(txn).outlook(), count);
  });
  if (outlook.policies_fit || !room_wanted_) {
    const std::pair progress(use_.activity.moved_bytes.load(), shards);
    const Duration now = use_.members.environment().clock.steady();
    if (std::exchange(progress_seen_, progress) != progress) {
      progress_seen_at_ = now;
      return true;
    }
    if (urgency == Urgency::kRoutine && now < progress_seen_at_ + kPatience) return false;
  }
  if (outlook.rising <= outlook.spare) fail(ENOSPC, "no room to move data: delete files, or add a disk");
  fail(ENOSPC,
       "raising the redundancy of files needs {} more room: delete files, add a disk, or lower their "
       "redundancy",
       format_size(outlook.rising - outlook.spare));
}

bool PolicyApplier::apply_batch(Batch batch, Urgency urgency) {
  enum class Kind { kFile, kDirectory, kDeleted };
  std::vector<Progress> done;
  InodeId cursor = cursor_;
  Progress unfinished;
  for (; !batch.full(); ++batch.rows) {
    auto next = use_.catalog.transact([&](Transaction& txn) -> std::optional<std::pair<Progress, Kind>> {
      const std::optional<QueuedInode> queued = txn.policies().next_queued(cursor);
      if (!queued) return std::nullopt;
      const Inode* inode = txn.inodes().find(queued->inode);
      if (inode == nullptr) return std::pair(Progress{*queued}, Kind::kDeleted);
      return std::pair(partial_.queued == *queued ? partial_ : Progress{*queued, inode->policy},
                       S_ISDIR(inode->mode) ? Kind::kDirectory : Kind::kFile);
    });
    if (!next) break;
    auto& [progress, kind] = *next;
    if (kind == Kind::kFile && !advance_file(progress, batch)) {
      unfinished = progress;
      break;
    }
    // A directory has been queued since the spreader's last step, and is left for its next.
    if (kind != Kind::kDirectory) done.push_back(progress);
    cursor = progress.queued.inode;
  }
  const auto has_room = [&](Transaction& txn) {
    Space& space = use_.space(txn);
    return space.has_room_to_rewrite(*batch.rewrites_at) &&
           (!batch.needs_free_space || has_free_space(space, *batch.rewrites_at, batch.bytes));
  };
  if (batch.rewrites_at && !use_.catalog.transact(has_room)) return wait_for_room(urgency);
  // Dequeued only once its data has moved, so that a crash starts it again.
  const std::set<InodeId> stuck = carry_out(batch);
  for_each(use_.catalog, done, [&](Transaction& txn, const Progress& file) {
    if (!file.stuck && !stuck.contains(file.queued.inode)) txn.policies().dequeue(file.queued);
  });
  unfinished.stuck = unfinished.stuck || stuck.contains(unfinished.queued.inode);
  partial_ = unfinished;
  cursor_ = cursor;
  return true;
}

PolicyApplier::Situation PolicyApplier::look(Transaction& txn) {
  if (txn.policies().queue_length() == 0) return {.queue_is_empty = true};
  const bool ended = !txn.policies().next_queued(cursor_);
  Space& space = use_.space(txn);
  const Outlook& outlook = space.outlook();
  return {.pass_has_ended = ended,
          .changes = {txn.policies().enqueued(), use_.members.roster()->epoch},
          .room = {outlook.policies_fit ? minus(outlook.spare, space.buffered_bytes()) : 0, outlook.rising},
          .batch_bytes = use_.mover.step_bytes(txn)};
}

// False if another pass would get no further than the last.
bool PolicyApplier::begin_pass(const Situation& now) {
  const auto [room, needed] = now.room;
  // If no room is needed any more, what waited has been deleted, and only has to leave the queue.
  const bool has_new_room =
      room_wanted_ && (room >= *room_wanted_ || needed == 0) && now.room != room_at_pass_;
  const bool stall_has_ended = has_met_stall_ && std::ranges::none_of(use_.members.all(), &Member::stalled);
  if (std::exchange(changes_at_pass_, now.changes) == now.changes && !has_new_room && !stall_has_ended)
    return false;
  has_met_stall_ = false;
  cursor_ = {};
  partial_ = {};
  room_wanted_.reset();
  room_at_pass_ = now.room;
  return true;
}

void PolicyApplier::spread_all() {
  while (spreader_.step()) use_.committer.keep_up();
}

bool PolicyApplier::step(Urgency urgency) {
  has_left_files_ = false;
  if (spreader_.step() || history_spreader_.step()) return true;
  const Situation now = use_.catalog.transact([&](Transaction& txn) { return look(txn); });
  if (now.queue_is_empty) return lower_redundancy();
  if (count_demand(use_.catalog)) return true;
  if (now.pass_has_ended && !begin_pass(now)) {
    has_left_files_ = !room_wanted_;
    return room_wanted_ && wait_for_room(urgency);
  }
  return apply_batch({.room = now.room.first, .most_bytes = now.batch_bytes}, urgency);
}

std::optional<std::string> PolicyApplier::obstacle() const {
  if (!has_left_files_) return std::nullopt;
  return "too few disks can be written, or some of the data cannot be read";
}

}  // namespace terrace
