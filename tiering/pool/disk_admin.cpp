#include "tiering/pool/disk_admin.h"

#include <algorithm>

#include "tiering/base/text.h"
#include "tiering/catalog/slices.h"
#include "tiering/store/fit.h"

namespace terrace {
namespace {

MemberSpace& space_of(std::vector<MemberSpace>& members, DiskId disk) {
  const auto found =
      std::ranges::find(members, disk, [](const MemberSpace& space) { return space.record.id; });
  if (found == members.end()) fail(ENOENT, "disk {} has left the pool", number(disk));
  return *found;
}

Fit fit_after(Pool& pool, const MemberChange& change) {
  return pool.catalog().transact(
      [&](Transaction& txn) { return check_fit(txn.tables(), pool.space(txn), change); });
}

uint64_t account_of(Pool& pool, Account account, DiskId disk) {
  return pool.catalog().transact([&](Transaction& txn) { return txn.ledger().get(account, number(disk)); });
}

void set_account(Pool& pool, Account account, DiskId disk, uint64_t value) {
  pool.catalog().transact([&](Transaction& txn) { txn.ledger().set(account, number(disk), value); });
}

std::vector<MemberSpace> member_spaces(Pool& pool) {
  return pool.catalog().transact([&](Transaction& txn) { return pool.space(txn).members(); });
}

void require_fit(Pool& pool, const MemberChange& change, const char* remedy) {
  const Fit fit = fit_after(pool, change);
  const uint32_t redundancy = pool.members().roster()->redundancy;
  if (!fit.enough_domains) {
    const bool only_in_snapshots = pool.catalog().transact([&](Transaction& txn) {
      return txn.policies().highest_redundancy() < redundancy && txn.policies().queue_length() == 0 &&
             txn.ledger().get(Account::kHeldBytes) != 0;
    });
    fail(EINVAL,
         "too few disks would be left: redundancy {} needs {} failure domains that are online and not of "
         "class hot. {}{}",
         redundancy, redundancy + 1, remedy,
         only_in_snapshots ? "; or delete the snapshots that hold deleted files of that redundancy" : "");
  }
  if (!fit.fits()) {
    fail(ENOSPC, "the data would not fit: the disks lack {} ({} bytes). {}; or delete that much first",
         format_size(fit.shortfall_bytes), fit.shortfall_bytes, remedy);
  }
}

MemberChange without(DiskId disk) {
  return [disk](std::vector<MemberSpace>& members) { space_of(members, disk).writable = false; };
}

// For a change to the members, which should be judged on the disks as they are this moment. While the result
// lives, nothing else changes the roster or starts a rebuild.
std::vector<AtExit> prepare(Pool& pool) {
  pool.watch_members();
  pool.catalog().require_writable();
  std::vector<AtExit> turns;
  for (const Task task : {Task::kShardJob, Task::kAbsences, Task::kApplyingPolicies})
    turns.push_back(pool.turns().take(task));
  return turns;
}

// The same, and no background work runs at all.
std::vector<AtExit> prepare_alone(Pool& pool) {
  pool.watch_members();
  pool.catalog().require_writable();
  return pool.turns().take_all();
}

Enrolment enrolment_of(const Members& members, bool allow_same_device) {
  Enrolment enrolment{.roster = *members.roster(), .allow_same_device = allow_same_device};
  for (const MemberPtr& member : members.all()) {
    if (member->readable()) enrolment.hardware[member->id()] = {member->view().identity, member->backing()};
  }
  return enrolment;
}

// The caller keeps background work waiting, so a disk that hangs must be left behind. `work` owns what it
// touches.
template <typename Work>
auto ask_new_disk(Pool& pool, const std::string& path, Work work) {
  const Environment& environment = pool.members().environment();
  const auto answer = std::make_shared<std::invoke_result_t<Work, DiskSource&>>();
  const std::optional<Error> error = ask_unknown_disk(
      environment,
      [answer, work = std::move(work), &disks = environment.disks]() mutable { *answer = work(disks); });
  if (error && error->code() == ETIMEDOUT) fail(ETIMEDOUT, "cannot use {}: {}", quote(path), error->what());
  if (error) throw Error(*error);
  return std::move(*answer);
}

MemberRecord enrol(Pool& pool, Enrolment& enrolment, const NewDisk& disk,
                   const std::string& usual_domain = "") {
  enrolment = ask_new_disk(pool, disk.path, [enrolment, disk, usual_domain](DiskSource& disks) mutable {
    enrolment.enrol(disks, disk, usual_domain);
    return enrolment;
  });
  return enrolment.roster.members.back();
}

void join(Pool& pool, const Enrolment& enrolment, const MemberRecord& record) {
  const Attachment joining = ask_new_disk(pool, record.path, [record](DiskSource& disks) {
    const std::shared_ptr<Disk> disk = claim_directory(disks, record.path);
    return attachment_for(record.path, disk, {.settled = Label{record.id, {}}});
  });
  pool.catalog().change_roster(
      [&](Roster& roster) {
        roster.members.push_back(record);
        roster.slots = enrolment.roster.slots;
        roster.next_member = enrolment.roster.next_member;
      },
      &joining);
}

// The job that empties a disk, if there is one. A rebuild gives way to the admin's command.
std::optional<JobRecord> job_emptying(Pool& pool, DiskId disk, bool cancel_rebuild) {
  for (const JobStatus& job : pool.jobs().running()) {
    if (job.record.disk != disk) continue;
    if (job.record.kind != JobKind::kRebuild) return job.record;
    if (cancel_rebuild) pool.jobs().cancel(job.record.id);
  }
  return std::nullopt;
}

// Whether it can go however full the pool is: it is empty, or its successor can take all that is left on it.
bool needs_no_room(Pool& pool, DiskId old) {
  return adds_nothing(pool, old) || pool.catalog().transact([&](Transaction& txn) {
    const Ledger& ledger = txn.ledger();
    const MemberSpace* successor =
        pool.space(txn).find(DiskId{ledger.get(Account::kReplacedBy, number(old))});
    const MemberSpace* own = pool.space(txn).find(old);
    return successor != nullptr && own != nullptr && successor->takes_data() &&
           successor->record.slot == own->record.slot &&
           successor->record.disk_class == own->record.disk_class &&
           successor->working_room >= ledger.get(Account::kDiskBytes, number(old));
  });
}

// The member at `path`, if it joined for a replacement of `old` that did not finish.
std::optional<DiskId> earlier_target(Pool& pool, const MemberRecord& old, const std::string& path) {
  const DiskId target{account_of(pool, Account::kReplacedBy, old.id)};
  std::vector<MemberSpace> members = member_spaces(pool);
  const uint64_t rest = space_of(members, old.id).used_bytes;
  for (const MemberSpace& space : members) {
    if (space.member->view().path != path || !space.takes_data() || space.record.id != target) continue;
    if (space.working_room >= rest || fit_after(pool, without(old.id)).fits()) return space.record.id;
    fail(ENOSPC, "the rest of disk {} does not fit on {} and the other disks: add a disk, or delete files",
         number(old.id), quote(path));
  }
  return std::nullopt;
}

// Call it once the job runs, whose end takes the consent back.
void note_consent(Pool& pool, DiskId disk, OnLoss on_loss) {
  if (on_loss != OnLoss::kAccept) return;
  set_account(pool, Account::kAcceptsLoss, disk, 1);
  pool.committer().commit();
}

// The job comes first: it sets the flag itself after a crash, while a flag alone would stay for ever.
JobId start_drain(Pool& pool, const JobRecord& job, OnLoss on_loss) {
  job_emptying(pool, job.disk, true);
  const JobId id = start_job(pool, job);
  note_consent(pool, job.disk, on_loss);
  pool.catalog().change_roster([&](Roster& roster) { roster.find(job.disk)->draining = true; });
  return id;
}

}  // namespace

DiskId find_disk(Pool& pool, const std::string& name) {
  std::optional<DiskId> found;
  for (const MemberPtr& member : pool.members().all()) {
    if (name == std::to_string(number(member->id()))) return member->id();
    // After a disk was swapped, the dead member and its successor have one path. The dead one is meant.
    if (name == member->view().path && (!found || !member->readable())) found = member->id();
  }
  if (!found)
    fail(ENOENT, "{} is not a member of this pool: name a path or an id from 'terrace status'", quote(name));
  return *found;
}

JobId start_job(Pool& pool, const JobRecord& job) {
  pool.catalog().require_writable();
  const bool moves_tiers = task_of(job.kind) == Task::kTierJob;
  if (moves_tiers || job.kind == JobKind::kScrub) pool.syncer().sync_all();
  const JobId id = pool.catalog().transact([&](Transaction& txn) {
    for (const JobStatus& running : pool.jobs().running()) {
      const JobRecord& other = running.record;
      if (!moves_tiers && other.kind == job.kind && other.disk == job.disk && other.target == job.target)
        return other.id;
    }
    return pool.jobs().start(txn, job);
  });
  pool.committer().commit();
  pool.wake_crews();
  return id;
}

void cancel_job(Pool& pool, JobId job) {
  const auto turns = prepare_alone(pool);
  pool.jobs().cancel(job);
}

void rename_pool(Pool& pool, const std::string& name) {
  check_name("pool", name);
  const auto turns = prepare(pool);
  pool.catalog().change_roster([&](Roster& roster) { roster.name = name; });
}

DiskChange add_disk(Pool& pool, const NewDisk& disk, bool allow_same_device) {
  const auto turns = prepare(pool);
  Enrolment enrolment = enrolment_of(pool.members(), allow_same_device);
  const MemberRecord record = enrol(pool, enrolment, disk);
  join(pool, enrolment, record);
  DiskChange change{record.id, start_job(pool, {.kind = JobKind::kRebalance, .target = record.id})};
  enrolment.remark_on_hardware(record.id, change.remarks);
  return change;
}

bool adds_nothing(Pool& pool, DiskId disk) {
  const std::shared_ptr<const Roster> roster = pool.members().roster();
  const MemberPtr member = pool.members().find(disk);
  return member && !member->writable() && account_of(pool, Account::kDiskShards, disk) == 0 &&
         std::ranges::count(roster->members, roster->find(disk)->slot, &MemberRecord::slot) > 1;
}

RemovalPlan plan_removal(Pool& pool, DiskId disk) {
  pool.watch_members();
  const Fit fit = fit_after(pool, without(disk));
  const MemberPtr member = pool.members().find(disk);
  struct Tally {
    StripeId done_through{};
    uint64_t recoded_bytes = 0;
  };
  const Tally tally = repeat(pool.catalog(), Tally{}, [&](Transaction& txn, Tally& so_far) {
    const auto next = txn.stripes().shards_on(disk, so_far.done_through, 1);
    for (const auto& [id, shard] : next) {
      const StripePtr stripe = txn.stripes().get(so_far.done_through = id);
      if (!pool.placer(txn).find_place(*stripe, shard, {}))
        so_far.recoded_bytes += stripe->is_group() ? stripe->geometry.shard_bytes()
                                                   : std::min(stripe->primary_bytes, stripe->live_bytes);
    }
    return !next.empty();
  });
  return {disk,
          account_of(pool, Account::kDiskShards, disk),
          account_of(pool, Account::kDiskBytes, disk),
          tally.recoded_bytes,
          !member || !member->readable(),
          fit.enough_domains,
          fit.shortfall_bytes};
}

DiskChange remove_disk(Pool& pool, DiskId disk, OnLoss on_loss) {
  const auto turns = prepare(pool);
  if (const std::optional<JobRecord> running = job_emptying(pool, disk, false)) {
    note_consent(pool, disk, on_loss);
    return {disk, running->id};
  }
  if (!needs_no_room(pool, disk))
    require_fit(pool, without(disk), "Add a disk, or use 'terrace disk replace'");
  return {disk, start_drain(pool, {.kind = JobKind::kRemove, .disk = disk}, on_loss)};
}

DiskChange replace_disk(Pool& pool, DiskId old, const std::string& path, const DiskSettings& settings,
                        bool allow_same_device, OnLoss on_loss) {
  const auto turns = prepare(pool);
  if (const std::optional<JobRecord> running = job_emptying(pool, old, false)) {
    fail(EBUSY, "disk {} is already being emptied by job {}: wait for it, or cancel it", number(old),
         number(running->id));
  }
  Enrolment enrolment = enrolment_of(pool.members(), allow_same_device);
  if (enrolment.roster.find(old) == nullptr) fail(ENOENT, "disk {} has left the pool", number(old));
  const MemberRecord was = *enrolment.roster.find(old);
  if (const std::optional<DiskId> target = earlier_target(pool, was, path))
    return {*target, start_drain(pool, {.kind = JobKind::kReplace, .disk = old, .target = *target}, on_loss)};
  std::set<std::string> filesystems;
  for (const auto& entry : enrolment.hardware) {
    // A pool that already has two members on one device was made with the flag.
    if (!filesystems.insert(entry.second.identity.filesystem).second) enrolment.allow_same_device = true;
  }
  const MemberRecord record = enrol(pool, enrolment,
                                    {path, settings.size_limit.value_or(was.size_limit),
                                     settings.disk_class.value_or(was.disk_class), settings.domain},
                                    was.domain);

  const uint64_t free = ask_new_disk(pool, record.path, [own = record.path](DiskSource& disks) {
    return disks.open(disks.exists(own) ? own : own.substr(0, own.rfind('/') + 1))->space().available_bytes;
  });
  const auto swap = [&](std::vector<MemberSpace>& members) {
    MemberSpace& space = space_of(members, old);
    space.record = record;
    space.writable = true;
    space.capacity_bytes = record.size_limit != 0 ? std::min(record.size_limit, free) : free;
  };
  // With other disks away too the data may not fit either way, and each replacement is a step forward.
  const bool others_away = std::ranges::any_of(pool.members().all(), [&](const MemberPtr& member) {
    return member->id() != old && !member->writable();
  });
  const auto large_enough = [&] {
    std::vector<MemberSpace> members = member_spaces(pool);
    // A disk of the old one's size will always do. Its filesystem may be a little fuller when new.
    const uint64_t twin_bytes =
        std::max(space_of(members, old).nominal_bytes / 100 * 99, space_of(members, old).used_bytes);
    swap(members);
    const MemberSpace& space = space_of(members, record.id);
    return record.slot == was.slot && record.disk_class == was.disk_class &&
           space.capacity_bytes >= std::min(space.used_bytes + space.working_reserve, twin_bytes);
  };
  if (!others_away && !large_enough()) require_fit(pool, swap, "Choose a larger disk");
  join(pool, enrolment, record);
  set_account(pool, Account::kReplacedBy, old, number(record.id));
  DiskChange change{
      record.id, start_drain(pool, {.kind = JobKind::kReplace, .disk = old, .target = record.id}, on_loss)};
  enrolment.remark_on_hardware(record.id, change.remarks);
  return change;
}

DiskChange set_disk(Pool& pool, DiskId disk, const DiskSettings& settings) {
  auto turns = prepare_alone(pool);
  if (settings.size_limit) check_size_limit(*settings.size_limit);
  if (settings.domain) check_name("failure domain", *settings.domain);
  Roster changed = *pool.members().roster();
  if (changed.find(disk) == nullptr) fail(ENOENT, "disk {} has left the pool", number(disk));
  MemberRecord record = *changed.find(disk);
  const MemberRecord was = record;
  record.size_limit = settings.size_limit.value_or(record.size_limit);
  record.disk_class = settings.disk_class.value_or(record.disk_class);
  record.domain = settings.domain.value_or(record.domain);
  if (record.domain != was.domain) {
    // The quorum is counted in domains, so every label must learn of the change.
    if (pool.members().domains_away() != 0)
      fail(EBUSY, "a domain can be changed only while every disk is online");
    std::erase_if(changed.members, [&](const MemberRecord& other) { return other.id == disk; });
    record.slot = slot_for(changed, record.domain);
  }
  const bool only_grows =
      record.slot == was.slot && record.disk_class == was.disk_class &&
      (record.size_limit == 0 || (was.size_limit != 0 && record.size_limit >= was.size_limit));
  const auto change = [&](std::vector<MemberSpace>& members) {
    MemberSpace& space = space_of(members, disk);
    space.record = record;
    if (record.size_limit != 0) space.capacity_bytes = std::min(space.capacity_bytes, record.size_limit);
  };
  if (!only_grows) require_fit(pool, change, "Add a disk, or leave this one as it is");
  // The job comes first, in case of a crash. One that is running may have passed the stripes that must move.
  const JobId job = pool.catalog().transact([&](Transaction& txn) {
    const JobId started = pool.jobs().start(txn, {.kind = JobKind::kRebalance});
    if (record.slot != was.slot && std::ranges::count(changed.members, record.slot, &MemberRecord::slot) != 0)
      txn.ledger().set(Account::kRegroupingJob, 0, number(started));
    return started;
  });
  pool.committer().commit();
  pool.catalog().change_roster([&](Roster& roster) {
    record.replica = roster.find(disk)->replica;
    *roster.find(disk) = record;
    roster.slots = changed.slots;
  });
  turns.clear();
  pool.wake_crews();
  pool.keep_catalog();
  return {disk, job};
}

}  // namespace terrace
