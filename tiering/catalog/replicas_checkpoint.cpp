// Replicas: moving the pages in the logs to the database files.
//
// A logged page may be written to its place at any time, because recovery takes it from the log. So a large
// checkpoint writes ahead while commits go on, and holds them up only for what has changed meanwhile.
#include <algorithm>

#include "tiering/base/at_exit.h"
#include "tiering/base/invariant.h"
#include "tiering/base/log.h"
#include "tiering/catalog/replicas.h"

namespace terrace {

uint64_t Replicas::longest_log() const {
  uint64_t bytes = 0;
  for (const Replica& replica : replicas_) bytes = std::max(bytes, replica.log_bytes());
  return bytes;
}

void Replicas::forget_write_ahead() {
  write_ahead_ = {};
  if (checkpoint_state_ == CheckpointState::kWritingAhead) checkpoint_state_ = CheckpointState::kIdle;
}

// Page 1 is never written ahead: in a database file without a log, it says that the file has its commit.
PageSet Replicas::not_written_ahead() const {
  PageSet pages = pages_.logged();
  std::erase_if(pages, [done = write_ahead_.done_through](const auto& page) {
    return page.first != 1 && generation_of(*page.second) <= done;
  });
  return pages;
}

void Replicas::checkpoint() {
  ensure(checkpoint_state_ != CheckpointState::kHeldOff,
         "a checkpoint began while the catalog was being copied");
  append_to_logs();
  // The labels must drop a retired replica before the others move beyond its reach.
  update_labels();
  const PageSet rest = not_written_ahead();
  forget_write_ahead();
  std::vector<Steps> started;
  started.reserve(replicas_.size());
  for (Replica& replica : replicas_)
    started.push_back(replica.write_database(rest, pages_.committed_pages()));
  finish(started);
  update_labels();
  pages_.note_checkpoint();
  checkpointed_pages_ = pages_.committed_pages();
  overrun_ = false;
  started.clear();
  for (Replica& replica : replicas_)
    started.push_back(replica.restart_log(logged_, salt(), log_limit(members_)));
  finish(started);
  update_labels();
}

void Replicas::checkpoint_in_new_epoch() {
  const TurnLock turn(checkpoint_turn_);
  const MutexLock lock(commit_lock_);
  members_.demand_epoch(false);
  checkpoint();
}

// After a commit. A checkpoint that is small, or that cannot wait, runs at once.
void Replicas::checkpoint_if_pressing() {
  const uint64_t limit = log_limit(members_);
  const uint64_t bytes = longest_log();
  overrun_ = bytes > kLogOverrunForWriters * limit;
  // Space accounting takes the database files to be no longer than the catalog.
  const bool has_shrunk = pages_.committed_pages() < checkpointed_pages_;
  if (checkpoint_state_ == CheckpointState::kHeldOff || (bytes <= limit && !has_shrunk)) return;
  const bool has_room_to_grow = std::ranges::all_of(replicas_, [&](const Replica& replica) {
    return replica.member()->view().space.available_bytes > 2 * kLogOverrunForCommits * limit;
  });
  if (!has_shrunk && has_room_to_grow && bytes <= kLogOverrunForCommits * limit &&
      pages_.logged_count() > tuning().pages_checkpointed_at_once) {
    return;
  }
  try {
    checkpoint();
  } catch (const Error& error) {
    log_warning("cannot checkpoint the catalog: {}", error.what());  // the logs still have it all
  }
}

// False if so little was left that it has finished the checkpoint instead.
bool Replicas::begin_round() {
  // Commits that change pages as fast as they are written would keep it from ever ending.
  constexpr int kMostRounds = 4;
  write_ahead_.done_through = write_ahead_.round_through;
  append_to_logs();
  update_labels();
  PageSet pages = not_written_ahead();
  pages.erase(1);
  if (pages.size() <= tuning().pages_checkpointed_at_once || write_ahead_.rounds == kMostRounds) {
    checkpoint();
    return false;
  }
  checkpoint_state_ = CheckpointState::kWritingAhead;
  write_ahead_ = {write_ahead_.done_through, logged_, std::move(pages), write_ahead_.rounds + 1};
  return true;
}

bool Replicas::advance_checkpoint() {
  const TurnLock turn(checkpoint_turn_);
  MutexLock lock(commit_lock_);
  if (checkpoint_state_ == CheckpointState::kIdle && longest_log() <= log_limit(members_)) {
    overrun_ = false;
    return false;
  }
  if (write_ahead_.left_in_round.empty() && !begin_round()) return true;
  const PageSet pages = take_one_operation(write_ahead_.left_in_round, PageOrder::kInPlace, tuning());
  // Queued under the lock, these land before any later version of their pages.
  std::vector<Steps> started;
  started.reserve(replicas_.size());
  for (Replica& replica : replicas_) started.push_back(replica.write_database(pages, std::nullopt));
  lock.unlock();
  for (const Steps& steps : started) {
    try {
      steps.await(Patience::kBrief);
    } catch (const Error&) {
      continue;  // finish() meets it again
    }
  }
  lock.lock();
  finish(started);
  update_labels();
  return true;
}

void Replicas::with_view(const std::function<void(const PageView&)>& work) {
  const TurnLock turn(checkpoint_turn_);
  PageView view;
  {
    const MutexLock lock(commit_lock_);
    append_to_logs();
    update_labels();
    view = pages_.view();
    forget_write_ahead();
    checkpoint_state_ = CheckpointState::kHeldOff;
  }
  const AtExit release([this] {
    const MutexLock lock(commit_lock_);
    checkpoint_state_ = CheckpointState::kIdle;
  });
  work(view);
}

}  // namespace terrace
