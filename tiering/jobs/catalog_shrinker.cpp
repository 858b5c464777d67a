#include "tiering/jobs/catalog_shrinker.h"

namespace terrace {
namespace {

uint64_t free_pages(Transaction& txn) {
  return txn.tables().database().value<uint64_t>("PRAGMA freelist_count").value_or(0);
}

}  // namespace

bool count_demand(Catalog& catalog) {
  // About ten milliseconds of work.
  constexpr int kTransactionsPerStep = 32;
  int done = 0;
  while (done < kTransactionsPerStep &&
         catalog.transact([](Transaction& txn) { return txn.demand().count_some(); }))
    ++done;
  return done != 0;
}

// Each time, every salvage copy is written anew, so a good share of the pages must be free. But a free page
// takes room on every member, so while promised room is missing, a smaller share will do.
bool CatalogShrinker::is_due(Urgency urgency) {
  const uint64_t pages = use_.catalog.pages().committed_pages();
  return use_.catalog.transact([&](Transaction& txn) {
    // Otherwise the last of their pages might be too few for another time.
    if (urgency != Urgency::kSpace && !txn.snapshots().deleted().empty()) return false;
    const uint64_t free = free_pages(txn);
    if (free >= 64 && free >= pages / 4) return true;
    return urgency == Urgency::kSpace && free >= 8 + pages / 16 && use_.space(txn).outlook().overdrawn();
  });
}

// False once there are no more.
bool CatalogShrinker::give_up_pages() {
  // Giving up a page moves the last one, and changes those that point to that.
  constexpr int kTransactionsPerCommit = 128;
  const auto some = [](Transaction& txn) {
    txn.tables().database().run_script("PRAGMA incremental_vacuum(16)");
    return free_pages(txn) != 0;
  };
  bool more = true;
  for (int done = 0; done < kTransactionsPerCommit && more; ++done) more = use_.catalog.transact(some);
  use_.committer.commit();
  return more;
}

bool CatalogShrinker::step(Urgency urgency) {
  if (count_demand(use_.catalog)) return true;
  if (!shrinking_ && !is_due(urgency)) return use_.defragmenter.step();
  shrinking_ = true;
  if (give_up_pages()) return true;
  // The salvage copies shrink only by being written anew.
  use_.catalog.transact([](Transaction& txn) { expire_salvage_copies(txn.ledger()); });
  shrinking_ = false;
  if (urgency == Urgency::kSpace) use_.upkeep.renew_salvage_copies(Renewal::kAllBehind, std::atomic(false));
  return true;
}

}  // namespace terrace
