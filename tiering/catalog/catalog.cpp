// Catalog: its states, and the commit.
#include "tiering/catalog/catalog.h"

#include <utility>

#include "tiering/base/log.h"
#include "tiering/catalog/salvage_dates.h"
#include "tiering/catalog/schema.h"

namespace terrace {

Catalog::Catalog(Members& members, const RecoveredCatalog& recovered)
    : members_(members),
      tuning_(members.environment().tuning),
      pages_(members, recovered),
      replicas_(members, pages_, recovered),
      tables_(pages_, tuning_) {}

uint64_t Catalog::changes() const {
  return database_.changes() + kChangesPerPage * pages_.uncommitted_pages() + (replicas_.behind() ? 1 : 0);
}

void Catalog::require_writable() const {
  if (stopped())
    fail(EROFS, "the pool takes no more changes ({}): unmount, and run 'terrace check'", why_stopped());
  if (!members_.may_write())
    fail(EROFS, "too many disks are away to write to the pool: see 'terrace status'");
  if (state_ == State::kLacksRoom) {
    fail(ENOSPC,
         "a disk has no room for its label or its catalog replica: free some space on its filesystem, and "
         "see 'terrace status'");
  }
  if (!active()) fail(EROFS, "the pool is mounted read-only");
}

void Catalog::excuse_changes(Transaction& txn) {
  txn.on_success([this] { excused_changes_ = database_.changes(); });
}

// With the commit lock held.
void Catalog::seal(bool ages_salvage_copies) {
  if (has_many_waiting_rows_) write_back_rows(0);
  run_until_done([&](Transaction& txn) {
    if (stopped()) require_writable();
    if (database_.changes() == 0) return;
    if (ages_salvage_copies && database_.changes() != excused_changes_)
      note_salvage_copies_behind(txn.ledger(), members_.environment().clock);
    txn.inodes().write_back();
    txn.stripes().write_back();
    txn.tables().old_inodes().write_back();
    txn.tables().old_entries().write_back();
    txn.tables().held_sums().write_back();
    txn.ledger().write_back();
    txn.on_success([this] {
      excused_changes_ = 0;
      tables_.database().commit();
      pages_.seal();
    });
  });
}

void Catalog::commit_with(const std::function<void()>& seal_it) {
  uint64_t ids = 0;
  try {
    replicas_.commit([&] {
      seal_it();
      ids = tables_.ledger().ids_written();
    });
  } catch (const BrokenInvariant& error) {
    stop_writing(error.what());
    throw;
  }
  tables_.ledger().note_durable(ids);
}

void Catalog::commit(const std::function<void(const std::function<void()>&)>& lead) {
  if (!active()) return;  // and so no user has changed anything
  if (stopped()) require_writable();
  commit_with([&] { lead([this] { seal(true); }); });
}

void Catalog::activate(bool forks) {
  const MutexLock activating(activation_);
  if (active()) return;
  members_.demand_epoch(forks);
  try {
    if (pages_.commit() != 0) replicas_.resume();
    transact([&](Transaction& txn) {
      Ledger& ledger = txn.ledger();
      if (ledger.get(Account::kMounted) != 0) ledger.skip_lost_ids();
      if (forks) ledger.skip_other_branches(members_.environment().random.next());
      ledger.set(Account::kMounted, 0, 1);
    });
    commit_with([this] { seal(false); });
  } catch (const Error& error) {
    state_ = error.code() == ENOSPC ? State::kLacksRoom : State::kOpened;
    throw;
  }
  if (tables_.version_found() != kSchemaVersion)
    log_info("the pool now has format {}, which earlier releases of Terrace cannot open", kFormatVersion);
  state_ = State::kActive;
}

void Catalog::close() {
  transact([](Transaction& txn) { txn.ledger().set(Account::kMounted, 0, 0); });
  commit_with([this] { seal(false); });
  state_ = State::kClosed;
  // The new epoch makes a backup taken during this mount recognisably old.
  replicas_.checkpoint_in_new_epoch();
}

}  // namespace terrace
