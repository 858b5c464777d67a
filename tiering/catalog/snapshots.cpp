#include "tiering/catalog/snapshots.h"

#include <array>
#include <ctime>
#include <utility>

#include "tiering/base/invariant.h"

namespace terrace {
namespace {

constexpr uint64_t kSnapshotSlots = uint64_t{1} << kSnapshotSlotBits;
static_assert(kMostSnapshots < kSnapshotSlots / 2);

}  // namespace

const char* const SnapshotTable::kSchema = R"(
  CREATE TABLE snapshots (
    id INTEGER PRIMARY KEY, name BLOB, created_at INTEGER, stamp INTEGER, automatic INTEGER,
    last_inode INTEGER, last_entry INTEGER, deleted INTEGER);
)";

std::string stamp_name(int64_t stamp) {
  const time_t seconds = stamp;
  tm parts{};
  gmtime_r(&seconds, &parts);
  std::array<char, 64> name{};
  std::strftime(name.data(), name.size(), "@GMT-%Y.%m.%d-%H.%M.%S", &parts);
  return name.data();
}

void SnapshotTable::load() {
  for (Rows rows = database_.query(
           "SELECT id, name, created_at, stamp, automatic, last_inode, last_entry, deleted FROM snapshots");
       rows.next();) {
    Snapshot snapshot{rows.get<SnapshotId>(), rows.get<std::string>(), rows.get<int64_t>(),
                      rows.get<int64_t>(),    rows.get<bool>(),        rows.get<InodeId>(),
                      rows.get<uint64_t>()};
    rows.get<bool>() ? void(deleted_.insert(snapshot.id)) : index(std::move(snapshot));
  }
}

void SnapshotTable::index(Snapshot snapshot) {
  const SnapshotId id = snapshot.id;
  by_name_[snapshot.name] = by_name_[stamp_name(snapshot.stamp)] = id;
  stamps_.insert(snapshot.stamp);
  kept_[id] = std::move(snapshot);
}

void SnapshotTable::unindex(SnapshotId id) {
  const auto gone = kept_.extract(id);
  if (!gone) return;
  by_name_.erase(gone.mapped().name);
  by_name_.erase(stamp_name(gone.mapped().stamp));
  stamps_.erase(gone.mapped().stamp);
}

const Snapshot* SnapshotTable::find(SnapshotId id) const {
  const auto found = kept_.find(id);
  return found == kept_.end() ? nullptr : &found->second;
}

const Snapshot* SnapshotTable::find(std::string_view name) const {
  const auto found = by_name_.find(name);
  return found == by_name_.end() ? nullptr : find(found->second);
}

const Snapshot* SnapshotTable::in_slot(uint64_t slot) const {
  for (uint64_t id = slot; id <= number(last_taken()); id += kSnapshotSlots) {
    if (const Snapshot* found = find(SnapshotId{id})) return found;
  }
  return nullptr;
}

SnapshotId SnapshotTable::newest_up_to(SnapshotId id) const {
  const auto later = kept_.upper_bound(id);
  return later == kept_.begin() ? SnapshotId{} : std::prev(later)->first;
}

SnapshotId SnapshotTable::oldest_after(SnapshotId id) const {
  const auto later = kept_.upper_bound(id);
  return later == kept_.end() ? SnapshotId{} : later->first;
}

const Snapshot& SnapshotTable::add(std::string name, int64_t now, bool automatic) {
  ensure(kept_.size() < kMostSnapshots && find(name) == nullptr, "a snapshot was to be added that cannot be");
  uint64_t id = number(last_taken()) + 1;
  while (id % kSnapshotSlots == 0 || in_slot(id % kSnapshotSlots) != nullptr) ++id;
  int64_t stamp = now;
  for (auto taken = stamps_.find(now); taken != stamps_.end() && *taken == stamp; ++taken) ++stamp;
  Snapshot snapshot{SnapshotId{id},
                    name.empty() ? stamp_name(stamp) : std::move(name),
                    now,
                    stamp,
                    automatic,
                    InodeId{ledger_.get(Account::kLastInode)},
                    ledger_.get(Account::kLastEntry)};
  database_.run("INSERT INTO snapshots VALUES (?, ?, ?, ?, ?, ?, ?, 0)", snapshot.id, snapshot.name, now,
                stamp, automatic, snapshot.last_inode, snapshot.last_entry);
  ledger_.set(Account::kLastSnapshot, 0, id);
  ledger_.add(Account::kSnapshots, 0, 1);
  note_change(snapshot.id);
  index(std::move(snapshot));
  return kept_.at(SnapshotId{id});
}

void SnapshotTable::remove(SnapshotId id) {
  ensure(find(id) != nullptr, "snapshot {} was to be deleted twice", number(id));
  database_.run("UPDATE snapshots SET deleted = 1 WHERE id = ?", id);
  ledger_.add(Account::kSnapshots, 0, -1);
  note_change(id);
  unindex(id);
  deleted_.insert(id);
}

void SnapshotTable::forget(SnapshotId id) {
  database_.run("DELETE FROM snapshots WHERE id = ? AND deleted", id);
  note_change(id);
  deleted_.erase(id);
}

void SnapshotTable::note_change(SnapshotId id) {
  const Snapshot* kept = find(id);
  undo_.push_back({id, kept != nullptr ? std::optional(*kept) : std::nullopt, deleted_.contains(id)});
}

void SnapshotTable::undo() {
  for (; !undo_.empty(); undo_.pop_back()) {
    Change& change = undo_.back();
    unindex(change.id);
    deleted_.erase(change.id);
    if (change.was_kept) index(std::move(*change.was_kept));
    if (change.was_deleted) deleted_.insert(change.id);
  }
}

}  // namespace terrace
