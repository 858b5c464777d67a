#include "tiering/catalog/inodes.h"

#include <utility>

#include "tiering/base/invariant.h"

namespace terrace {

const char* const InodeTable::kSchema = R"(
  CREATE TABLE inodes (
    id INTEGER PRIMARY KEY, mode INTEGER, uid INTEGER, gid INTEGER, links INTEGER,
    size INTEGER, stored_bytes INTEGER, device INTEGER,
    atime INTEGER, atime_ns INTEGER, mtime INTEGER, mtime_ns INTEGER, ctime INTEGER, ctime_ns INTEGER,
    parent INTEGER, redundancy INTEGER, pin INTEGER, has_xattrs INTEGER, has_own_policy INTEGER, target BLOB,
    snapshots INTEGER DEFAULT 1, born INTEGER DEFAULT 0, written INTEGER DEFAULT 0, origin INTEGER DEFAULT 0,
    layout INTEGER DEFAULT 0, home INTEGER DEFAULT 0, compression INTEGER DEFAULT 0, project INTEGER DEFAULT 0,
    btime INTEGER DEFAULT 0, btime_ns INTEGER DEFAULT 0, flags INTEGER DEFAULT 0);
  CREATE INDEX orphans ON inodes (links) WHERE links = 0;
)";

const Inode* InodeTable::find(InodeId id) {
  if (const Inode* cached = cache_.find(id)) return cached;
  Rows row = database_.query("SELECT " INODE_COLUMNS " FROM inodes WHERE id = ?", id);
  return row.next() ? &cache_.remember(id, read_inode(row)) : nullptr;
}

const Inode& InodeTable::get(InodeId id) {
  const Inode* inode = find(id);
  if (inode == nullptr) fail(ESTALE, "inode {} has been deleted", number(id));
  return *inode;
}

// One that new snapshots leave out keeps the `born` of the change that did so.
Horizon InodeTable::horizon(InodeId id) {
  const Inode& inode = get(id);
  const SnapshotId died = inode.is_in_new_snapshots() ? snapshots_.last_taken() : inode.born;
  return {died, snapshots_.newest_up_to(died)};
}

Inode& InodeTable::edit(InodeId id) {
  Inode& inode = adjust(id);
  if (inode.born == snapshots_.last_taken() || !inode.is_in_new_snapshots()) return inode;
  const Horizon now = horizon(id);
  if (now.keeps(inode.born)) old_.add({inode, now.died});
  inode.born = now.died;
  ledger_.set(Account::kLastChange, 0, number(now.died));
  return inode;
}

Inode& InodeTable::adjust(InodeId id) {
  if (cache_.is_changed(id)) return cache_.edit(id);
  Inode& inode = cache_.put(id, get(id));
  database_.note_change();
  return inode;
}

Inode& InodeTable::add(Inode inode) {
  const InodeId id = inode.id = ledger_.next<InodeId>(Account::kLastInode);
  if (number(id) >> kInodeBits != 0) fail(ENOSPC, "the pool has given out all its inode numbers");
  if (!inode.is_shadow()) inode.born = inode.written = snapshots_.last_taken();
  ledger_.add(Account::kInodes, 0, 1);
  ledger_.add(Account::kShadows, 0, inode.is_shadow() ? 1 : 0);
  if (inode.is_long_link()) ledger_.add(Account::kLongLinks, 0, 1);
  database_.note_change();
  return cache_.put(id, std::move(inode));
}

// No snapshot sees the old row. It is there so that a diff comes upon the inode.
Inode& InodeTable::take_in(InodeId id) {
  Inode& inode = adjust(id);
  const SnapshotId last = snapshots_.last_taken();
  if (Horizon{last, snapshots_.newest_up_to(last)}.keeps(inode.born)) old_.add({inode, last});
  inode.born = last;
  ledger_.set(Account::kLastChange, 0, number(last));
  return inode;
}

void InodeTable::remove(InodeId id) {
  const Inode& inode = get(id);
  ensure(inode.links == 0 && inode.stored_bytes == 0, "inode {} was to be deleted while it has links or data",
         number(id));
  database_.run("DELETE FROM inodes WHERE id = ?", id);
  ledger_.add(Account::kInodes, 0, -1);
  ledger_.add(Account::kShadows, 0, inode.is_shadow() ? -1 : 0);
  if (inode.is_long_link()) ledger_.add(Account::kLongLinks, 0, -1);
  cache_.erase(id);
}

std::optional<InodeId> InodeTable::next_id(InodeId after) {
  return database_.value<InodeId>("SELECT id FROM inodes WHERE id > ? ORDER BY id LIMIT 1", after);
}

std::vector<InodeId> InodeTable::orphans(InodeId after, size_t limit) {
  return database_.column<InodeId>(
      "SELECT id FROM inodes INDEXED BY orphans WHERE links = 0 AND id > ? ORDER BY id LIMIT ?", after,
      limit);
}

void InodeTable::write_back(size_t limit) {
  cache_.write_back(limit, [&](const Inode& inode) {
    run_with_inode(database_, "INSERT OR REPLACE INTO inodes (" INODE_COLUMNS ") VALUES (" INODE_VALUES ")",
                   inode);
  });
}

}  // namespace terrace
