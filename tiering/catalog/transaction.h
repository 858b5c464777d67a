// A short piece of work on the catalog: it holds the catalog's lock, cannot release it, and waits for
// nothing.
//
// Its changes to the tables happen all together or not at all. If it throws, they are undone. If it needs a
// page that only a disk has, they are undone too, the page is read with the lock free, and the work runs
// again from its start. So the work must be fit to run several times. It returns its results, and changes
// anything outside the tables only after its last use of them, or in on_success().
#pragma once

#include <functional>
#include <utility>
#include <vector>

#include "tiering/base/fair_mutex.h"
#include "tiering/base/invariant.h"
#include "tiering/catalog/tables.h"

namespace terrace {

class Catalog;

class Transaction {
 public:
  Transaction(const Transaction&) = delete;
  Transaction& operator=(const Transaction&) = delete;

  Ledger& ledger() { return tables_.ledger(); }
  InodeTable& inodes() { return tables_.inodes(); }
  EntryTable& entries() { return tables_.entries(); }
  XattrTable& xattrs() { return tables_.xattrs(); }
  PolicyTable& policies() { return tables_.policies(); }
  Demand& demand() { return tables_.demand(); }
  QuotaTable& quotas() { return tables_.quotas(); }
  StripeTable& stripes() { return tables_.stripes(); }
  ObjectTable& objects() { return tables_.objects(); }
  ExtentTable& extents() { return tables_.extents(); }
  JobTable& jobs() { return tables_.jobs(); }
  SnapshotTable& snapshots() { return tables_.snapshots(); }
  Tables& tables() { return tables_; }

  // How many rows one query should ask for.
  size_t portion() const { return portion_; }
  // Whether long work should end this transaction and go on in the next. Ask only after some progress.
  bool is_spent() { return tables_.database().rows_touched() >= budget_; }

  // Runs `effect` once the work has returned and can no longer be undone, still under the lock. It must not
  // use the tables.
  void on_success(std::function<void()> effect) { effects_.push_back(std::move(effect)); }
  // For work that cannot be done yet. It is undone, `remedy` runs with the lock free, and the work runs
  // again. The remedy outlives the work's own variables, and may throw to give up.
  [[noreturn]] static void retry_after(std::function<void()> remedy) { throw Postponed{std::move(remedy)}; }

 private:
  friend class Catalog;
  struct Postponed {
    std::function<void()> remedy;
  };
  Transaction(FairMutex& mutex, Tables& tables, uint64_t budget, size_t portion)
      : lock_(mutex), tables_(tables), budget_(budget), portion_(portion) {}

  const std::lock_guard<FairMutex> lock_;
  const WaitingBan ban_;
  Tables& tables_;
  const uint64_t budget_;
  const size_t portion_;
  std::vector<std::function<void()>> effects_;
};

// Refers to a part whose memory the catalog's lock guards. It can be used only in a transaction.
template <typename Part>
class Guarded {
 public:
  Guarded(Part& part) : part_(&part) {}
  Part& operator()(const Transaction& /*proof*/) const { return *part_; }

 private:
  Part* part_;
};

// The same for a value that it owns.
template <typename Value>
class GuardedValue {
 public:
  Value& operator()(const Transaction& /*proof*/) { return value_; }

 private:
  Value value_{};
};

}  // namespace terrace
