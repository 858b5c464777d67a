#include "tiering/pool/snapshot_space.h"

#include <algorithm>

#include "tiering/base/text.h"
#include "tiering/catalog/slices.h"

namespace terrace {
namespace {

std::vector<Snapshot> snapshots_between(Catalog& catalog, SnapshotId first, SnapshotId last) {
  std::vector<Snapshot> found;
  for (bool more = true; more;) {
    // They are in memory, and so touch no rows.
    more = catalog.transact([&](Transaction& txn) {
      const std::map<SnapshotId, Snapshot>& all = txn.snapshots().all();
      auto next = found.empty() ? all.lower_bound(first) : all.upper_bound(found.back().id);
      for (size_t left = 16 * txn.portion(); left != 0; --left, ++next) {
        if (next == all.end() || next->first > last) return false;
        found.push_back(next->second);
      }
      return true;
    });
  }
  return found;
}

}  // namespace

SnapshotSpace::SnapshotSpace(Catalog& catalog) : snapshots_(snapshots_between(catalog, {}, kPresent)) {
  const std::vector<HeldSum> rows =
      collect<HeldSum>(catalog, Life{}, [](Transaction& txn, Life& from, std::vector<HeldSum>& found) {
        const std::vector<HeldSum> some = txn.tables().held_sums().list(from, txn.portion());
        for (const HeldSum& row : some) {
          found.push_back({class_of(txn.snapshots(), row.life), row.held});
          from = life_after(row.life);
        }
        return !some.empty();
      });
  for (const HeldSum& row : rows) by_class_[row.life] += row.held;
  for (auto& [life, held] : by_class_) {
    held = {std::max<int64_t>(held.bytes, 0), std::max<int64_t>(held.rows, 0)};
    (life == Life{} ? freeing_bytes_ : held_bytes_) += static_cast<uint64_t>(held.bytes);
  }
  by_class_.erase(Life{});
}

uint64_t SnapshotSpace::unique_bytes(SnapshotId snapshot) const {
  const auto place = std::ranges::lower_bound(snapshots_, snapshot, {}, &Snapshot::id);
  const auto found =
      by_class_.find({snapshot, place == snapshots_.begin() ? SnapshotId{} : std::prev(place)->id});
  return found == by_class_.end() ? 0 : static_cast<uint64_t>(found->second.bytes);
}

Held SnapshotSpace::held_only_by(const std::set<SnapshotId>& snapshots) const {
  std::set<SnapshotId> others;
  for (const Snapshot& snapshot : snapshots_) {
    if (!snapshots.contains(snapshot.id)) others.insert(snapshot.id);
  }
  Held sum;
  for (const auto& [life, held] : by_class_) {
    const auto viewer = others.upper_bound(life.born);
    if (viewer == others.end() || *viewer > life.died) sum += held;
  }
  return sum;
}

std::vector<Held> SnapshotSpace::held_up_to_each() const {
  std::vector<Held> sums;
  Held sum;
  auto next = by_class_.begin();
  for (const Snapshot& snapshot : snapshots_) {
    for (; next != by_class_.end() && next->first.died <= snapshot.id; ++next) sum += next->second;
    sums.push_back(sum);
  }
  return sums;
}

uint64_t cost_of_history(Space& space, uint64_t rows, bool with_reserve) {
  return space.cost_of_catalog(kHistoryRowBytes * rows + (with_reserve ? space.history_reserve() : 0));
}

uint64_t cost_of_history(Space& space, const Ledger& ledger) {
  return cost_of_history(space, ledger.get(Account::kHeldRows), true);
}

Snapshot snapshot_named(Catalog& catalog, std::string_view name) {
  return catalog.transact([&](Transaction& txn) {
    const Snapshot* found = txn.snapshots().find(name);
    if (found == nullptr)
      fail(ENOENT, "there is no snapshot {}: 'terrace snapshot list' names them", quote(name));
    return *found;
  });
}

std::vector<Snapshot> snapshots_in(Catalog& catalog, std::string_view range) {
  const size_t dots = range.find("..");
  if (dots == std::string_view::npos) return {snapshot_named(catalog, range)};
  const std::string_view first = range.substr(0, dots);
  const std::string_view last = range.substr(dots + 2);
  // A script's empty variable must not stand for all the rest.
  if (first.empty() || last.empty()) fail(EINVAL, "the range {} needs a name at each end", quote(range));
  const SnapshotId from = snapshot_named(catalog, first).id;
  const SnapshotId to = snapshot_named(catalog, last).id;
  if (from > to) fail(EINVAL, "{} is newer than {}: name the older one first", quote(first), quote(last));
  return snapshots_between(catalog, from, to);
}

std::string range_word(const Snapshot& first, const Snapshot& last) {
  return shell_word(first.id == last.id ? first.name : first.name + ".." + last.name);
}

}  // namespace terrace
