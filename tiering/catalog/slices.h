// Long work on the catalog, cut into as many transactions as it takes. Others change the tables in between.
//
// Each step may run several times, as a transaction's work may. Only the state that these functions pass to
// it is set back with the tables.
#pragma once

#include <vector>

#include "tiering/catalog/catalog.h"

namespace terrace {

// Calls step(txn, state) until it returns false, and returns the state.
template <typename State, typename Step>
State repeat(Catalog& catalog, State state, Step step) {
  bool more = true;
  while (more) {
    state = catalog.transact([&](Transaction& txn) {
      State next = state;
      do {
        more = step(txn, next);
      } while (more && !txn.is_spent());
      return next;
    });
  }
  return state;
}

// The same for step(txn, state, found), which adds to the vector that is returned.
template <typename Item, typename State, typename Step>
std::vector<Item> collect(Catalog& catalog, State state, Step step) {
  std::vector<Item> found;
  repeat(catalog, std::pair(std::move(state), size_t{0}), [&](Transaction& txn, auto& progress) {
    found.erase(found.begin() + static_cast<ptrdiff_t>(progress.second), found.end());
    const bool more = step(txn, progress.first, found);
    progress.second = found.size();
    return more;
  });
  return found;
}

// Calls visit(txn, item) for each item.
template <typename Items, typename Visit>
void for_each(Catalog& catalog, const Items& items, Visit visit) {
  // An item that is served from a cache touches no row, so they are counted too.
  for (auto next = items.begin(); next != items.end();) {
    next = catalog.transact([&](Transaction& txn) {
      auto at = next;
      size_t left = 4 * txn.portion();
      do {
        visit(txn, *at);
      } while (++at != items.end() && --left != 0 && !txn.is_spent());
      return at;
    });
  }
}

// Calls visit(txn, item, found) for each item, and returns all that it adds to `found`.
template <typename Item, typename Items, typename Visit>
std::vector<Item> collect_from(Catalog& catalog, const Items& items, Visit visit) {
  std::vector<Item> found;
  for (auto next = items.begin(); next != items.end();) {
    const auto known = static_cast<ptrdiff_t>(found.size());
    next = catalog.transact([&](Transaction& txn) {
      found.erase(found.begin() + known, found.end());
      auto at = next;
      size_t left = 4 * txn.portion();
      do {
        visit(txn, *at, found);
      } while (++at != items.end() && --left != 0 && !txn.is_spent());
      return at;
    });
  }
  return found;
}

// All the extents of a stripe, in order of position. Some may be gone by now, but none is lacking that was
// there at the call and is there still. For a group they are its columns'.
std::vector<Extent> extents_in(Catalog& catalog, StripeId stripe);
// What it takes to read those of them that are primary.
RangeSet payload_of(Catalog& catalog, const Stripe& holder, const std::vector<Extent>& extents);
// An object's extents in a range, each as it was at some moment of the call.
std::vector<Extent> extents_of(Catalog& catalog, ObjectId object, Layer layer, uint32_t from = 0,
                               uint32_t to = kObjectBytes);

std::vector<std::string> paths_of(Catalog& catalog, InodeId inode);

// Up to `limit` stripes after `after`, by a query that lists their ids in order, such as
// StripeTable::damaged.
using StripeQuery = std::function<std::vector<StripeId>(StripeTable&, StripeId after, size_t limit)>;
std::vector<StripePtr> stripes_by(Catalog& catalog, const StripeQuery& query, StripeId after, size_t limit);
StripeQuery stripes_on(DiskId disk);
// See StripeTable::holder_of(). Each comes once, and none for a stripe that is gone.
std::vector<StripePtr> holders_of(Catalog& catalog, const std::vector<StripeId>& stripes);
std::vector<StripeId> ids_of(const std::vector<StripePtr>& stripes);

}  // namespace terrace
