// Replicas: commits, and what becomes of a replica that fails one.
#include "tiering/catalog/replicas.h"

#include <algorithm>

#include "tiering/base/log.h"
#include "tiering/base/text.h"

namespace terrace {

uint64_t log_limit(const Members& members) {
  uint64_t smallest = UINT64_MAX;
  const std::shared_ptr<const Roster> roster = members.roster();
  for (const MemberRecord& record : roster->members) {
    if (record.size_limit != 0) smallest = std::min(smallest, record.size_limit);
    const MemberPtr member = members.find(record.id);
    if (member && member->readable()) smallest = std::min(smallest, member->view().space.total_bytes);
  }
  return std::clamp(smallest / 256, kSmallestLogBytes, kLargestLogBytes);
}

Replicas::Replicas(Members& members, PageStore& pages, const RecoveredCatalog& recovered)
    : members_(members), pages_(pages), durable_(recovered.commit), logged_(recovered.commit) {
  for (const RecoveredReplica& found : recovered.replicas) replicas_.emplace_back(found, tuning());
}

std::vector<MemberPtr> Replicas::holders() const {
  std::vector<MemberPtr> members;
  members.reserve(replicas_.size());
  for (const Replica& replica : replicas_) members.push_back(replica.member());
  return members;
}

void Replicas::drop(const MemberPtr& member) {
  std::erase_if(replicas_, [&](const Replica& replica) { return replica.member() == member; });
  pages_.reader().use(holders());
}

// What returns after an absence may be an older copy of the member.
void Replicas::drop_changed() {
  for (const Replica& replica : std::vector(replicas_)) {
    if (replica.was_away() && !replica.member()->labels()->took_part_in(*members_.roster()) &&
        replicas_.size() > 1) {
      drop(replica.member());
    }
  }
}

// Waits for work that was started on several replicas. On return, those that remain have done it.
void Replicas::finish(const std::vector<Steps>& started) {
  Failures failures;
  for (const Steps& steps : started) {
    if (std::ranges::count(replicas_, steps.member(), &Replica::member) == 0) continue;
    try {
      await_or_replace(steps);
    } catch (const Error& error) {
      std::ranges::find(replicas_, steps.member(), &Replica::member)->distrust_log();
      forget_write_ahead();
      failures.emplace_back(steps.member(), error);
    }
  }
  if (!failures.empty()) retire(failures);
}

// A disk that is only slow is given up only once another has taken its place.
void Replicas::await_or_replace(const Steps& steps) {
  try {
    return steps.await(Patience::kBrief);
  } catch (const Error& error) {
    if (error.code() != ETIMEDOUT || steps.done()) return steps.await();
    const bool may_go = members_.domains_away() < members_.roster()->redundancy &&
                        pages_.committed_pages() <= tuning().small_catalog_pages;
    if (may_go && replenish({steps.member()}, Patience::kBrief)) throw;
  }
  steps.await();
}

void Replicas::retire(const Failures& failures) {
  std::vector<MemberPtr> full;
  for (const auto& [member, error] : failures) {
    // The replica is sound, and a new one would meet the same trouble.
    if (is_host_trouble(error.code()) && error.code() != EACCES) throw Error(error);
    if (error.code() == ENOSPC) full.push_back(member);
  }
  // Protection is never lowered for lack of space: a full member goes only if another takes over.
  if (!full.empty() && (newcomers(full).size() < full.size() || !replenish(full))) {
    fail(ENOSPC, "no room for the catalog on {}: free some space on that filesystem",
         quote(full.front()->view().path));
  }
  if (failures.size() == replicas_.size())
    fail(EIO, "cannot write to any replica of the catalog: {}", failures.front().second.what());
  for (const auto& [member, error] : failures) {
    log_warning("the catalog replica on {} is retired: {}", quote(member->view().path), error.what());
    drop(member);
  }
  replenish_at_ = {};
}

// Makes the labels name the replicas that are in use. Those that no label can be written to are dropped.
void Replicas::update_labels(const std::function<void(Roster&)>& change, const Attachment* joining) {
  const std::vector<MemberPtr> current = holders();
  members_.settle(
      logged_,
      [&](Roster& roster) {
        for (MemberRecord& record : roster.members)
          record.replica = std::ranges::count(current, record.id, &Member::id) != 0;
        if (change) change(roster);
      },
      joining);
  const std::shared_ptr<const Roster> settled = members_.roster();
  for (const MemberPtr& member : current) {
    const MemberRecord* record = settled->find(member->id());
    if (record == nullptr || !record->replica) drop(member);
  }
}

void Replicas::change_roster(const std::function<void(Roster&)>& change, const Attachment* joining) {
  const MutexLock lock(commit_lock_);
  make_durable();
  update_labels(change, joining);
}

void Replicas::rewrite_log(Replica& replica, std::vector<Steps>& started) {
  // Nothing is known of what its database file has beyond its base.
  forget_write_ahead();
  started.push_back(replica.rewrite_log(pages_.logged(), pages_.commit(), salt(), log_limit(members_)));
}

void Replicas::resume() {
  const MutexLock lock(commit_lock_);
  // Every log must have all logged pages before the checkpoint writes, and may tear, one of them.
  const uint64_t oldest_base = std::ranges::min_element(replicas_, {}, &Replica::base)->base();
  std::vector<Steps> started;
  for (Replica& replica : replicas_) {
    const bool whole = replica.commit() == pages_.commit() && replica.base() == oldest_base &&
                       replica.log_state() != LogState::kDistrusted;
    whole ? started.push_back(replica.sync_log()) : rewrite_log(replica, started);
  }
  finish(started);
  try {
    checkpoint();
  } catch (const Error& error) {
    // The logs have it all, and deleting must work on a full disk.
    if (error.code() != ENOSPC) throw;
  }
  pages_.reader().allow_repairs();
}

void Replicas::append_to_logs() {
  drop_changed();
  const uint64_t commit = pages_.commit();
  const PageSet fresh = pages_.take_unlogged();
  if (logged_ == commit) return;
  // The next round has their new versions. The old ones would only take memory, and the disks' time.
  if (!write_ahead_.left_in_round.empty()) {
    for (const auto& page : fresh) write_ahead_.left_in_round.erase(page.first);
  }
  std::vector<Steps> started;
  for (Replica& replica : replicas_) {
    if (replica.log_state() != LogState::kOpen) {
      rewrite_log(replica, started);
    } else if (replica.commit() != commit) {
      started.push_back(replica.append(fresh, commit));
    }
  }
  finish(started);
  logged_ = commit;
}

void Replicas::note_failure(int code) {
  if (commit_errno_ == 0) failing_since_ = members_.environment().clock.steady();
  commit_errno_ = code;
}

void Replicas::make_durable() {
  if (!behind() && !(members_.may_write() && members_.unsettled())) return;
  try {
    if (!members_.may_write())
      fail(EROFS, "too many disks are away to write to the pool: see 'terrace status'");
    if (replicas_.empty() && !replenish()) fail(EIO, "cannot write the catalog to any disk");
    append_to_logs();
    checkpoint_if_pressing();
    update_labels();
    replenish_if_small();
  } catch (const Error& error) {
    note_failure(behind() ? error.code() : 0);
    throw;
  }
  commit_errno_ = 0;
  durable_ = logged_;
}

void Replicas::commit(const std::function<void()>& seal) {
  const uint64_t arrived_in = rounds_started_;
  const MutexLock lock(commit_lock_);
  if (last_good_round_ > arrived_in) return;
  const uint64_t round = ++rounds_started_;
  try {
    seal();
  } catch (const Error& error) {
    note_failure(error.code());
    throw;
  }
  make_durable();
  commit_errno_ = 0;
  last_good_round_ = round;
}

void Replicas::require_commits() const {
  // One failure may be no more than a disk leaving.
  constexpr Duration kGrace = std::chrono::seconds(3);
  const int code = commit_errno_;
  if (code != 0 && members_.environment().clock.steady() - failing_since_.load() > kGrace)
    fail(code == ENOSPC ? ENOSPC : EIO, "the catalog cannot be written: {}", errno_text(code));
}

}  // namespace terrace
