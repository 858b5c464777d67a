#include "tiering/disk/members.h"

#include <algorithm>
#include <utility>

#include "tiering/base/text.h"

namespace terrace {
namespace {

// With those that a crash has left only proposed here. A member that is away may have settled on them, and
// has not gone its own way for that.
std::vector<Branch> branches_begun(const Roster& roster, const std::vector<MemberPtr>& members) {
  Roster latest = roster;
  for (const MemberPtr& member : members) {
    const auto labels = member->labels();
    if (labels && labels->proposed && labels->proposed->roster.epoch > latest.epoch &&
        labels->proposed->roster.descends_from(roster))
      latest = labels->proposed->roster;
  }
  return latest.branches;
}

}  // namespace
namespace {

// Those with a member that `counts`.
template <typename Counts>
uint32_t count_domains(const Roster& roster, Counts counts) {
  std::set<uint32_t> slots;
  for (const MemberRecord& record : roster.members) {
    if (!record.vacated && counts(record.id)) slots.insert(record.slot);
  }
  return static_cast<uint32_t>(slots.size());
}

bool includes(const std::vector<MemberPtr>& members, DiskId id) {
  return std::ranges::find(members, id, &Member::id) != members.end();
}

bool is_enough(const Roster& roster, const std::vector<MemberPtr>& members) {
  return count_domains(roster, [&](DiskId id) { return !includes(members, id); }) <= roster.redundancy &&
         std::ranges::any_of(members,
                             [&](const MemberPtr& member) { return roster.find(member->id())->replica; });
}

}  // namespace

Members::Members(const Environment& environment, Discovery discovery)
    : environment_(environment),
      pool_(discovery.roster.pool),
      is_new_copy_(discovery.copies.is_copy),
      highest_epoch_(discovery.highest_epoch),
      roster_(std::make_shared<Roster>(std::move(discovery.roster))) {
  for (const MemberRecord& record : roster_->members) {
    const auto member = members_[record.id] =
        std::make_shared<Member>(record.id, record.path, environment, changes_, budget_);
    if (const auto found = discovery.present.find(record.id); found != discovery.present.end()) {
      member->attach(std::move(found->second));
    } else {
      member->detach(MemberState::kMissing, discovery.absent[record.id],
                     discovery.denied.contains(record.id));
    }
  }
}

Members::~Members() {
  for (const MemberPtr& member : all()) member->close();
}

std::shared_ptr<const Roster> Members::roster() const {
  const MutexLock lock(mutex_);
  return roster_;
}

MemberPtr Members::find(DiskId id) const {
  const MutexLock lock(mutex_);
  const auto found = members_.find(id);
  return found == members_.end() ? nullptr : found->second;
}

std::vector<MemberPtr> Members::all() const {
  const MutexLock lock(mutex_);
  std::vector<MemberPtr> members;
  members.reserve(members_.size());
  for (const auto& entry : members_) members.push_back(entry.second);
  return members;
}

bool Members::are_unused() const { return std::ranges::all_of(all(), &Member::is_unused); }

uint32_t Members::domains_away() const {
  const MutexLock lock(mutex_);
  std::set<uint32_t> slots;
  for (const MemberRecord& record : roster_->members) {
    if (!record.vacated && !members_.at(record.id)->writable()) slots.insert(record.slot);
  }
  return static_cast<uint32_t>(slots.size());
}

bool Members::may_write() const {
  if (domains_away() > roster()->redundancy) return false;
  const MutexLock lock(mutex_);
  const auto is_in_use = [&](const MemberRecord& record) REQUIRES(mutex_) {
    return record.replica && members_.at(record.id)->writable();
  };
  // A new pool has no replica yet.
  return std::ranges::any_of(roster_->members, is_in_use) ||
         std::ranges::none_of(roster_->members, &MemberRecord::replica);
}

void Members::require_no_host_trouble(DiskId id, Duration age) const {
  const MemberPtr member = find(id);
  if (const std::optional<Error> trouble = member ? member->host_trouble(age) : std::nullopt)
    throw Error(*trouble);
}

void Members::demand_epoch(bool forks) {
  const MutexLock lock(mutex_);
  epoch_demanded_ = true;
  fork_demanded_ = fork_demanded_ || forks;
}

bool Members::unsettled() const { return needs_epoch(*roster()); }

bool Members::needs_epoch(const Roster& roster) const {
  const MutexLock lock(mutex_);
  if (epoch_demanded_ || roster != *roster_) return true;
  return std::ranges::any_of(members_, [&](const auto& entry) REQUIRES(mutex_) {
    const Member& member = *entry.second;
    const auto included = in_epoch_.find(entry.first);
    if (included == in_epoch_.end()) return member.writable() && !member.stalled();
    return !member.writable() || included->second != member.attachments();
  });
}

// Passes over members that have stalled, if they hold no replica and the others are enough.
std::vector<MemberPtr> Members::reachable(const Roster& roster, const std::map<DiskId, MemberPtr>& members,
                                          const std::set<DiskId>& lost) const {
  std::vector<MemberPtr> writable;
  std::vector<MemberPtr> prompt;
  for (const MemberRecord& record : roster.members) {
    const MemberPtr& member = members.at(record.id);
    if (!member->writable() || lost.contains(record.id)) continue;
    writable.push_back(member);
    if (record.replica || !member->stalled()) prompt.push_back(member);
  }
  if (is_enough(roster, prompt)) return prompt;
  if (is_enough(roster, writable)) return writable;
  fail(EROFS, "too many disks are away to write to the pool: see 'terrace status'");
}

std::map<DiskId, Error> Members::write_labels(
    const std::vector<MemberPtr>& members, const char* file,
    const std::function<std::optional<Label>(const Member&)>& label_for, Patience patience) {
  std::vector<std::pair<MemberPtr, OperationPtr>> writes;
  for (const MemberPtr& member : members) {
    std::optional<Label> label = label_for(*member);
    if (!label) continue;
    writes.emplace_back(
        member, member->write(Lane::kCatalog, 0, [member, file, label = std::move(*label)](Volume& volume) {
          LabelPair labels = *member->labels();
          // Only a joining member, which has no epoch yet, is written without a label.
          if (labels.highest_epoch() != 0) volume.check_label();
          std::optional<Label>& kept =
              std::string_view(file) == kSettledLabelFile ? labels.settled : labels.proposed;
          kept.reset();
          if (labels.settled || labels.proposed) member->note_labels(labels);
          volume.with_room([&](bool) { write_label(volume.disk(), file, label); });
          kept = label;
          member->note_labels(labels);
        }));
  }
  std::map<DiskId, Error> failed;
  for (const auto& [member, operation] : writes) {
    try {
      member->await(operation, patience);
    } catch (const Error& error) {
      failed.emplace(member->id(), error);
    }
  }
  return failed;
}

void Members::settle(uint64_t commit, const std::function<void(Roster&)>& change, const Attachment* joining) {
  constexpr int kTriesPerMember = 3;
  constexpr size_t kMaxBranches = 4096;
  const MutexLock settling(settle_mutex_);
  const std::shared_ptr<const Roster> old = roster();
  Roster wanted = *old;
  change(wanted);
  if (!needs_epoch(wanted)) return hint_.catch_up(*old);

  std::map<DiskId, MemberPtr> members;
  MemberPtr newcomer;
  for (MemberRecord& record : wanted.members) {
    MemberPtr member = find(record.id);
    if (!member) {
      newcomer = member = std::make_shared<Member>(record.id, record.path, environment_, changes_, budget_);
      member->attach(*joining);
    }
    record.path = member->view().path;
    members[record.id] = member;
  }
  const std::vector<Branch> begun = branches_begun(*old, all());
  {
    const MutexLock lock(mutex_);
    if (fork_demanded_ && !is_new_copy_) wanted.branches = begun;
    if (fork_demanded_)
      wanted.branches.push_back(
          {Branch::token_from(environment_.random.next(), is_new_copy_), highest_epoch_});
    while (wanted.branches.size() > kMaxBranches) wanted.branches.erase(wanted.branches.begin());
  }

  // A label must not be overwritten while it is the only sound one, or the only one of this epoch.
  const auto catch_up = [&](const Member& member) -> std::optional<Label> {
    const LabelPair labels = *member.labels();
    const bool current = labels.took_part_in(*old);
    if (labels.settled && (!current || labels.settled->roster.nonce == old->nonce)) return std::nullopt;
    if (current) return Label{member.id(), *old};
    // It missed that epoch, and must not seem to have had it.
    Label stand_in{member.id(), wanted};
    stand_in.roster.branches = old->branches;
    stand_in.roster.epoch = stand_in.roster.nonce = 0;
    return stand_in;
  };
  std::map<DiskId, int> failures;
  std::set<DiskId> lost;
  try {
    // Any failure starts a new epoch, so a member that has an epoch was in use throughout its making.
    while (true) {
      const std::vector<MemberPtr> targets = reachable(wanted, members, lost);
      if (newcomer && !includes(targets, newcomer->id())) fail(EIO, "cannot write a label to the new disk");
      Roster next = wanted;
      next.epoch = ++highest_epoch_;
      next.nonce = environment_.random.next();
      next.commit_floor = commit;
      for (MemberRecord& record : next.members) {
        record.replica = record.replica && includes(targets, record.id);
        record.vacated = record.vacated && !includes(targets, record.id);
      }
      const auto label = [&](const Member& member) { return Label{member.id(), next}; };
      const Patience patience =
          std::ranges::any_of(targets, &Member::stalled) ? Patience::kFull : Patience::kBrief;
      std::map<DiskId, Error> failed = write_labels(targets, kSettledLabelFile, catch_up, patience);
      // No other label may name a member that has none yet.
      if (failed.empty() && newcomer) failed = write_labels({newcomer}, kProposedLabelFile, label, patience);
      if (failed.empty()) failed = write_labels(targets, kProposedLabelFile, label, patience);
      if (failed.empty()) failed = write_labels(targets, kSettledLabelFile, label, patience);
      if (failed.empty()) {
        hint_.record(next);
        return publish(std::move(next), std::move(members), targets);
      }
      demand_epoch(false);
      for (const auto& [id, error] : failed) {
        const int code = error.code();
        if (is_host_trouble(code) && code != EACCES) throw Error(error);
        if (++failures[id] < kTriesPerMember) continue;
        lost.insert(id);
        // Protection is never lowered for lack of space.
        const auto is_left = [&](DiskId other) { return includes(targets, other) && !lost.contains(other); };
        if (code == ENOSPC && count_domains(wanted, is_left) <= wanted.redundancy) {
          fail(ENOSPC, "no room for the label on {}: free some space on that filesystem",
               quote(members.at(id)->view().path));
        }
        members.at(id)->suspend_writes("its label cannot be written", code == EACCES);
      }
    }
  } catch (const Error&) {
    if (newcomer) newcomer->close();
    throw;
  }
}

void Members::publish(Roster roster, std::map<DiskId, MemberPtr> members,
                      const std::vector<MemberPtr>& written) {
  const MutexLock lock(mutex_);
  roster_ = std::make_shared<Roster>(std::move(roster));
  members_ = std::move(members);
  in_epoch_.clear();
  for (const MemberPtr& member : written) in_epoch_[member->id()] = member->attachments();
  epoch_demanded_ = fork_demanded_ = false;
  ++*changes_;
}

void Members::probe(Duration wait, bool may_write) {
  const std::vector<MemberPtr> members = all();
  // Each looks only where it was or has been seen, so that a path that hangs holds up no other.
  std::map<DiskId, std::vector<std::string>> paths;
  for (const MemberPtr& member : members) {
    if (member->readable()) continue;
    for (const DiskId id : {member->id(), member->stranger()}) paths[id].push_back(member->view().path);
  }
  std::vector<OperationPtr> probes;
  probes.reserve(members.size());
  // A member may return with an epoch that we began and could not finish.
  const auto known = std::make_shared<Roster>(*roster());
  known->epoch = highest_epoch_;
  for (const MemberPtr& member : members)
    probes.push_back(member->probe(known, paths[member->id()], may_write));
  const auto deadline = std::chrono::steady_clock::now() + wait;
  for (const OperationPtr& operation : probes) {
    Operation::wait_any({&operation, 1}, deadline - std::chrono::steady_clock::now());
  }
}

}  // namespace terrace
