// One replica of the catalog: a database file and its log, on one member.
#pragma once

#include <functional>

#include "tiering/catalog/wal.h"
#include "tiering/disk/member.h"

namespace terrace {

// Writes pages to their places, neighbours together.
void write_pages(File& file, const PageSet& pages);

// Not thread-safe. The methods queue the work; after a failure the owner calls distrust_log().
class Replica {
 public:
  // The database file holds every commit up to `base`, and the log the rest up to `commit`.
  Replica(MemberPtr member, uint64_t base, uint64_t commit);

  const MemberPtr& member() const { return member_; }
  // Whether the member has been away since this replica was last known to be good.
  bool was_away() const { return attachment_ != member_->attachments(); }
  uint64_t base() const { return base_; }
  uint64_t commit() const { return commit_; }
  uint64_t log_bytes() const { return cursor_ ? cursor_->end : 0; }
  // A log is only appended to if we started it and no write to it has failed.
  bool can_append() const { return cursor_.has_value() && !was_away(); }
  void distrust_log() { cursor_.reset(); }

  OperationPtr append(const PageSet& pages, uint64_t commit);
  // Replaces the log, atomically, by one that holds `pages`: all that the database file may lack.
  OperationPtr rewrite_log(const PageSet& pages, uint64_t commit, uint32_t random, uint64_t reserve_bytes);
  // Makes durable what an earlier process wrote to the log.
  OperationPtr sync_log();
  OperationPtr write_database(const PageSet& pages);
  // Empties the log. Every replica's database file must have `commit`, durably.
  OperationPtr restart_log(uint64_t commit, uint32_t random);

 private:
  MemberPtr member_;
  uint64_t attachment_;
  uint64_t base_;
  uint64_t commit_;
  std::optional<WalCursor> cursor_;
};

}  // namespace terrace
