// One replica of the catalog: a database file and its log, on one member.
#pragma once

#include "tiering/catalog/page_writes.h"
#include "tiering/catalog/recovery.h"
#include "tiering/catalog/wal.h"

namespace terrace {

enum class LogState {
  kSound,       // an earlier mount wrote it. It may be synced and restarted, but is never appended to
  kOpen,        // we started it, and no write to it has failed
  kDistrusted,  // it must be written anew before it takes another commit
};

// Not thread-safe. The methods queue the work; after a failure the owner calls distrust_log().
class Replica {
 public:
  Replica(const RecoveredReplica& found, const Tuning& tuning);

  const MemberPtr& member() const { return member_; }
  // Whether the member has been away since this replica was last known to be good.
  bool was_away() const { return attachment_ != member_->attachments(); }
  // The database file holds every commit up to base(), and the log the rest up to commit().
  uint64_t base() const { return base_; }
  uint64_t commit() const { return commit_; }
  uint64_t log_bytes() const { return log_bytes_; }
  LogState log_state() const { return was_away() ? LogState::kDistrusted : log_state_; }
  void distrust_log() { log_state_ = LogState::kDistrusted; }

  // For an open log. The pages include page 1.
  Steps append(PageSet pages, uint64_t commit);
  // Replaces the log, atomically, by one that holds `pages`: all that the database file may lack.
  Steps rewrite_log(PageSet pages, uint64_t commit, uint32_t random, uint64_t reserve_bytes);
  // Makes durable what an earlier process wrote to the log.
  Steps sync_log();
  // The log must hold these pages. With `length`, in pages, the file is then cut to that.
  Steps write_database(PageSet pages, std::optional<uint32_t> length);
  // Empties the log. Every replica's database file must have `commit`, durably.
  Steps restart_log(uint64_t commit, uint32_t random, uint64_t reserve_bytes);

 private:
  void add_frames(Steps& steps, PageSet pages, const std::string& file);

  MemberPtr member_;
  Tuning tuning_;
  uint64_t attachment_;
  uint64_t base_;
  uint64_t commit_;
  LogState log_state_;
  uint64_t log_bytes_ = 0;
  // The lane's worker makes the frames and moves this on, so that a large commit is never in memory twice.
  std::shared_ptr<WalCursor> cursor_;
};

}  // namespace terrace
