// Makes the catalog's commits durable on its replicas, checkpoints their logs, and keeps them at full
// strength. It owns the commit lock. Thread-safe.
#pragma once

#include <atomic>
#include <functional>
#include <optional>
#include <vector>

#include "tiering/base/turn.h"
#include "tiering/catalog/page_store.h"
#include "tiering/catalog/replica.h"

namespace terrace {

// The size at which a log is checkpointed, and which is set aside for it.
uint64_t log_limit(const Members& members);

class Replicas {
 public:
  Replicas(Members& members, PageStore& pages, const RecoveredCatalog& recovered);

  // Commits: replicas.cpp.

  // Before the first commit: brings all replicas to the recovered state.
  void resume() EXCLUDES(commit_lock_);
  // Calls `seal`, and makes what that has sealed durable on all replicas. A call returns without that if
  // another, which began after it, has done the work. If it throws, a later call tries again.
  void commit(const std::function<void()>& seal) EXCLUDES(commit_lock_);
  // Whether a commit has been sealed and is not durable.
  bool behind() const { return durable_ != pages_.commit(); }
  // Throws the error of the commits, if they have been failing for some seconds.
  void require_commits() const;
  // Changes the roster durably. `joining` is as for Members::settle().
  void change_roster(const std::function<void(Roster&)>& change, const Attachment* joining)
      EXCLUDES(commit_lock_);

  // Checkpoints: replicas_checkpoint.cpp.

  // Moves all that the logs hold into the database files, and raises the epoch.
  void checkpoint_in_new_epoch() EXCLUDES(commit_lock_);
  // One operation of a checkpoint that runs beside the commits. False if none is due.
  bool advance_checkpoint() EXCLUDES(commit_lock_);
  // Whether changes should wait until advance_checkpoint() has finished one.
  bool log_is_overrun() const { return overrun_; }
  // Holds checkpoints off while `work` reads the catalog as of the last commit. Commits go on.
  void with_view(const std::function<void(const PageView&)>& work) EXCLUDES(commit_lock_);

  // Keeping them at full strength: replicas_renewal.cpp. Only one of these two may run at a time.

  // Adds and moves replicas until they are where they should be, with commits going on.
  void renew(const std::atomic<bool>& stop) EXCLUDES(commit_lock_);
  // Deletes, of these files in a member's catalog directory, drafts and a replica that is out of use.
  void remove_leftovers(const MemberPtr& member, const std::vector<std::string>& files)
      EXCLUDES(commit_lock_);

 private:
  enum class CheckpointState {
    kIdle,
    kWritingAhead,  // logged pages go to the database files while commits go on
    kHeldOff,       // with_view() needs the database files to stay as they are
  };
  // How far kWritingAhead has got. Each round takes the pages that were committed during the one before.
  struct WriteAhead {
    uint64_t done_through = 0;  // every replica's file has the logged pages of commits up to this
    uint64_t round_through = 0;
    PageSet left_in_round;
    int rounds = 0;
  };
  using Failures = std::vector<std::pair<MemberPtr, Error>>;

  void make_durable() REQUIRES(commit_lock_);
  void note_failure(int code) REQUIRES(commit_lock_);
  void append_to_logs() REQUIRES(commit_lock_);
  void rewrite_log(Replica& replica, std::vector<Steps>& started) REQUIRES(commit_lock_);
  void finish(const std::vector<Steps>& started) REQUIRES(commit_lock_);
  void await_or_replace(const Steps& steps) REQUIRES(commit_lock_);
  void retire(const Failures& failures) REQUIRES(commit_lock_);
  void drop(const MemberPtr& member) REQUIRES(commit_lock_);
  void drop_changed() REQUIRES(commit_lock_);
  void update_labels(const std::function<void(Roster&)>& change = nullptr,
                     const Attachment* joining = nullptr) REQUIRES(commit_lock_);
  std::vector<MemberPtr> holders() const REQUIRES(commit_lock_);

  uint64_t longest_log() const REQUIRES(commit_lock_);
  void checkpoint_if_pressing() REQUIRES(commit_lock_);
  void checkpoint() REQUIRES(commit_lock_);
  bool begin_round() REQUIRES(commit_lock_);
  PageSet not_written_ahead() const REQUIRES(commit_lock_);
  void forget_write_ahead() REQUIRES(commit_lock_);

  std::vector<MemberPtr> newcomers(const std::vector<MemberPtr>& unfit = {}) const REQUIRES(commit_lock_);
  bool replenish(const std::vector<MemberPtr>& unfit = {}, Patience patience = Patience::kFull)
      REQUIRES(commit_lock_);
  void replenish_if_small() REQUIRES(commit_lock_);
  void enlist(const std::vector<MemberPtr>& members, uint64_t base, Patience patience) REQUIRES(commit_lock_);
  std::vector<MemberPtr> choose_newcomers() EXCLUDES(commit_lock_);
  void drop_surplus() EXCLUDES(commit_lock_);

  uint32_t salt() const { return static_cast<uint32_t>(members_.environment().random.next()); }
  const Tuning& tuning() const { return members_.environment().tuning; }

  Members& members_;
  PageStore& pages_;
  std::atomic<uint64_t> durable_;  // on every replica, and the labels say which those are
  std::atomic<uint64_t> rounds_started_ = 0;
  std::atomic<int> commit_errno_ = 0;
  std::atomic<Duration> failing_since_{};
  std::atomic<bool> overrun_ = false;

  // Taken before the commit lock, by all that leave kIdle and by checkpoint_in_new_epoch().
  Turn checkpoint_turn_;
  Mutex commit_lock_;
  std::vector<Replica> replicas_ GUARDED_BY(commit_lock_);
  uint64_t logged_ GUARDED_BY(commit_lock_);  // the last commit that every log has
  uint64_t last_good_round_ GUARDED_BY(commit_lock_) = 0;
  CheckpointState checkpoint_state_ GUARDED_BY(commit_lock_) = CheckpointState::kIdle;
  WriteAhead write_ahead_ GUARDED_BY(commit_lock_);
  uint32_t checkpointed_pages_ GUARDED_BY(commit_lock_) = 0;
  Duration replenish_at_ GUARDED_BY(commit_lock_){};
};

}  // namespace terrace
