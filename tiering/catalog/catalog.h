// The catalog of a mounted pool: its transactions, and the commit that makes them durable. Thread-safe.
//
// Lock order, for the whole pool:
//   1. the turns of background tasks, in the order of Task
//   2. the upkeep turn (CatalogUpkeep), then the checkpoint turn (Replicas)
//   3. the commit lock (Replicas): held across the disk flushes of a commit
//   4. the label lock (Members): held across label writes
//   5. the catalog's lock, which a Transaction holds. It guards the tables, and all that is Guarded
//   6. leaves: every other Mutex
#pragma once

#include <atomic>
#include <functional>
#include <optional>
#include <string>
#include <type_traits>

#include "tiering/catalog/replicas.h"
#include "tiering/catalog/transaction.h"

namespace terrace {

class Catalog {
 public:
  // Changes nothing on the members. With nothing recovered, it starts an empty catalog.
  // Throws ENOTSUP for a schema version that this release does not know.
  Catalog(Members& members, const RecoveredCatalog& recovered);

  // Runs work(Transaction&), perhaps several times, and returns what it returns. See transaction.h.
  template <typename Work>
  auto transact(Work&& work) {
    using Result = std::invoke_result_t<Work&, Transaction&>;
    if constexpr (std::is_void_v<Result>) {
      run([&](Transaction& txn) { work(txn); });
    } else {
      std::optional<Result> result;
      run([&](Transaction& txn) { result.emplace(work(txn)); });
      return std::move(*result);
    }
  }
  // The most rows that any one transaction has touched.
  uint64_t longest_transaction() const { return longest_transaction_; }

  bool active() const { return state_ == State::kActive; }
  bool writable() const { return active() && !stopped() && members_.may_write(); }
  // Throws EROFS or ENOSPC, with the reason.
  void require_writable() const;
  // After a broken invariant nothing is committed, until the pool is mounted again.
  bool stopped() const { return stopped_; }
  std::string why_stopped() const;

  // A measure of what the next commit has to write: see kChangesPerCommit. At least 1 while a commit is not
  // durable.
  uint64_t changes() const;
  // Of those, the changes to rows.
  uint64_t row_changes() const { return database_.changes(); }
  uint64_t bytes() const { return pages_.committed_bytes(); }

  // Makes the catalog writable: finishes recovery, and raises the epoch.
  void activate(bool forks);
  // On return, all changes made before the call are durable. Concurrent calls share one commit. The one
  // that leads is called with the commit lock, and itself calls `seal`, which ends what the commit holds.
  void commit(const std::function<void(const std::function<void()>& seal)>& lead);
  // Changes the roster durably. `joining` is as for Members::settle().
  void change_roster(const std::function<void(Roster&)>& change, const Attachment* joining = nullptr) {
    replicas_.change_roster(change, joining);
  }
  // Notes a clean end, and leaves everything in the database files. All changes must be committed.
  void close();
  // Says that the changes so far do not make the salvage copies out of date.
  void excuse_changes(Transaction& txn);

  PageStore& pages() { return pages_; }
  Replicas& replicas() { return replicas_; }
  // Only for building the parts that are then Guarded, before any other thread runs.
  Tables& unguarded_tables() { return tables_; }

 private:
  enum class State {
    kOpened,     // nothing has been written yet
    kLacksRoom,  // the same, because activate() has met a full disk
    kActive,
    kClosed,
  };
  using Work = std::function<void(Transaction&)>;
  // What the tries of one transaction have learnt.
  struct Tries {
    PageSet fetched;
    uint64_t budget = 0;
  };
  void run(const Work& work);
  void run_until_done(const Work& work);
  void try_once(const Work& work, Tries& tries);
  void write_back_rows(size_t left_waiting);
  void stop_writing(const std::string& reason);
  void commit_with(const std::function<void()>& seal_it);
  void seal(bool ages_salvage_copies);

  Members& members_;
  const Tuning& tuning_;
  PageStore pages_;
  Replicas replicas_;
  FairMutex lock_;
  Tables tables_;
  const Database& database_ = tables_.database();
  uint64_t excused_changes_ = 0;  // under lock_, as tables_ is

  Mutex activation_;  // held by activate(); taken before the commit lock
  std::atomic<State> state_ = State::kOpened;
  std::atomic<bool> stopped_ = false;
  std::atomic<bool> has_many_waiting_rows_ = false;
  std::atomic<uint64_t> longest_transaction_ = 0;
  mutable Mutex reason_mutex_;
  std::string stop_reason_ GUARDED_BY(reason_mutex_);
};

}  // namespace terrace
