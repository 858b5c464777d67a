// The catalog: its tables, the lock that guards them, and the commit.
//
// Lock order, for the whole pool:
//   1. the job lock (Jobs): one background step at a time
//   2. the commit lock (here): held across the disk flushes of a commit
//   3. the settle lock (Members): held across label writes
//   4. the catalog lock (here): guards the tables and the store's memory. It is held across no
//      member I/O but the reading of a catalog page.
//   5. leaves: Members, Member, PageStore, the read cache, the queues
#pragma once

#include <atomic>
#include <functional>
#include <mutex>

#include "tiering/catalog/entries.h"
#include "tiering/catalog/extents.h"
#include "tiering/catalog/job_table.h"
#include "tiering/catalog/mirror.h"
#include "tiering/catalog/policies.h"
#include "tiering/catalog/xattrs.h"

namespace terrace {

constexpr uint32_t kSchemaVersion = 1;

class Catalog {
 public:
  using Lock = std::unique_lock<std::mutex>;

  // Changes nothing on the members. With nothing recovered, it starts an empty catalog.
  // Throws ENOTSUP for a schema version that this release does not know.
  Catalog(Members& members, const RecoveredCatalog& recovered);

  [[nodiscard]] Lock lock();
  // Lets those who wait for the lock have it, between the steps of long work. A mutex is not
  // fair: releasing it and taking it again would seldom do.
  void give_way(Lock& lock);

  // These need the catalog lock.
  Ledger& ledger() { return ledger_; }
  InodeTable& inodes() { return inodes_; }
  EntryTable& entries() { return entries_; }
  XattrTable& xattrs() { return xattrs_; }
  PolicyTable& policies() { return policies_; }
  StripeTable& stripes() { return stripes_; }
  ObjectTable& objects() { return objects_; }
  ExtentTable& extents() { return extents_; }
  JobTable& jobs() { return jobs_; }
  // Gives up some pages, if over a quarter are free. False if not.
  bool shrink();
  // Makes upkeep() write every snapshot anew.
  void expire_snapshots();
  // For `check`, which looks for rows that the tables' own queries never meet.
  Database& database() { return database_; }

  // These need no lock.
  bool writable() const { return active_ && !database_.broken() && members_.may_write(); }
  // Throws EROFS or ENOSPC, with the reason.
  void require_writable() const;
  // Throws the error of the commits, if they have been failing for some seconds.
  void require_commits() const;
  bool active() const { return active_; }
  bool broken() const { return database_.broken(); }
  // Changes since the last commit; at least 1 while a commit is not durable.
  // Scattered ones weigh more, because each takes pages of its own in memory.
  uint64_t changes() const {
    constexpr uint64_t kChangesPerPage = 16;
    return database_.changes() + kChangesPerPage * database_.pages_fetched() + (behind_ ? 1 : 0);
  }
  uint64_t bytes() const { return uint64_t{pages_.committed_pages()} * kPageBytes; }
  uint64_t log_limit() const { return mirror_.log_limit(); }
  uint64_t bad_page_copies() { return pages_.reader().bad_copies(); }

  // The rest are called without the catalog lock.

  // Makes the catalog writable: finishes recovery, and raises the epoch.
  void activate(bool forks);
  // On return, all changes made before the call are durable. Concurrent calls share one commit.
  // The one that leads runs `prepare` first, which may release the lock for a while.
  void commit(const std::function<void(Lock&)>& prepare);
  // Changes the roster durably.
  void settle(const std::function<void(Roster&)>& change, const Attachment* joining = nullptr);
  // Notes a clean end, and leaves everything in the database files. All changes must be committed.
  void close();
  // Restores and moves replicas, and renews the snapshots that are due, or all that are behind.
  void upkeep(const std::atomic<bool>& stop, bool renew_snapshots);
  // Deletes, of these files in a member's catalog directory, drafts and a replica that is out of use.
  void remove_leftovers(const MemberPtr& member, const std::vector<std::string>& files);
  // Reads some pages from the disks themselves and repairs them, and returns the page to go on
  // from, or 0 at the end.
  uint32_t verify_pages(uint32_t first);
  // Writes them anew, which repairs them without reading them.
  void renew_logs_and_labels();

 private:
  void seal(bool ages_snapshots);
  void commit_bookkeeping(const std::function<void()>& change);
  void make_durable();
  void write_snapshots(Lock& commit_lock, const std::atomic<bool>& stop, bool all_behind);

  Members& members_;
  std::mutex upkeep_mutex_;  // taken before the commit lock
  std::mutex commit_mutex_;
  std::mutex mutex_;
  std::atomic<uint32_t> waiting_ = 0;
  PageStore pages_;
  Mirror mirror_;
  Database database_;
  Ledger ledger_{database_};
  InodeTable inodes_{database_, ledger_};
  EntryTable entries_{database_, ledger_};
  XattrTable xattrs_{database_, inodes_};
  PolicyTable policies_{database_, inodes_, entries_};
  StripeTable stripes_{database_, ledger_};
  ObjectTable objects_{database_, ledger_};
  ExtentTable extents_{database_, inodes_, stripes_};
  JobTable jobs_{database_, ledger_};
  std::atomic<bool> active_ = false;
  std::atomic<bool> lacks_room_ = false;  // why it could not be activated
  std::atomic<bool> behind_ = false;
  std::atomic<int> commit_errno_ = 0;
  std::atomic<Duration> commits_fail_since_{};
  std::atomic<uint64_t> rounds_started_ = 0;
  uint64_t last_good_round_ = 0;
  Duration retry_snapshots_at_{};
  // How many of the open transaction's changes only note new snapshots, and so do not age them.
  uint64_t snapshot_notes_ = 0;
};

}  // namespace terrace
