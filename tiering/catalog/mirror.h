// Keeps the catalog's commits durable on its replicas, and the replicas at full strength.
// Every method but upkeep() needs the commit lock.
#pragma once

#include <atomic>
#include <functional>
#include <mutex>
#include <vector>

#include "tiering/catalog/page_store.h"
#include "tiering/catalog/replica.h"

namespace terrace {

class Mirror {
 public:
  Mirror(Members& members, PageStore& pages, const RecoveredCatalog& recovered);

  // Before the first commit: brings all replicas to the recovered state.
  void resume();
  // On return every sealed commit is durable on all replicas, and the labels say which those are.
  // If it throws nothing is acknowledged, and a later call tries again.
  void make_durable();
  // Moves what the logs hold into the database files.
  void checkpoint();
  // Settles a change to the roster, with the replicas as they are.
  void settle(const std::function<void(Roster&)>& change, const Attachment* joining = nullptr);
  // Adds and moves replicas until they are where they should be, with commits going on.
  void upkeep(std::unique_lock<std::mutex>& commit_lock, const std::atomic<bool>& stop);

  // The size at which a log is checkpointed, and which is set aside for it. Needs no lock.
  uint64_t log_limit() const;

 private:
  void log();
  void on_replicas(const std::function<OperationPtr(Replica&)>& start);
  void await_or_replace(const MemberPtr& member, const OperationPtr& operation);
  void retire(const std::vector<std::pair<MemberPtr, Error>>& failures);
  void drop(const MemberPtr& member);
  void drop_changed();
  std::vector<MemberPtr> holders() const;
  std::vector<MemberPtr> newcomers(const std::vector<MemberPtr>& unfit = {}) const;
  bool replenish(const std::vector<MemberPtr>& unfit = {}, Patience patience = Patience::kFull);
  void enlist(const std::vector<MemberPtr>& members);
  uint32_t salt() const;

  Members& members_;
  PageStore& pages_;
  std::vector<Replica> replicas_;
  std::vector<MemberPtr> without_log_;
  uint64_t durable_;
  uint32_t checkpointed_pages_ = 0;
  Duration replenish_at_{};
};

}  // namespace terrace
