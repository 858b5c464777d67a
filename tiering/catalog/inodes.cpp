#include "tiering/catalog/inodes.h"

#include <utility>

#include "tiering/base/invariant.h"

namespace terrace {
namespace {

Timestamp read_timestamp(Rows& row) { return {row.get<int64_t>(), row.get<uint32_t>()}; }

#define INODE_COLUMNS                                                                                \
  "id, mode, uid, gid, links, size, stored_bytes, device, atime, atime_ns, mtime, mtime_ns, ctime, " \
  "ctime_ns, parent, redundancy, pin, has_xattrs, has_own_policy, target"

Inode read_inode(Rows& row) {
  return {.id = row.get<InodeId>(),
          .mode = row.get<uint32_t>(),
          .uid = row.get<uint32_t>(),
          .gid = row.get<uint32_t>(),
          .links = row.get<uint32_t>(),
          .size = row.get<uint64_t>(),
          .stored_bytes = row.get<uint64_t>(),
          .device = row.get<uint64_t>(),
          .accessed = read_timestamp(row),
          .modified = read_timestamp(row),
          .changed = read_timestamp(row),
          .parent = row.get<InodeId>(),
          .policy = {row.get<uint32_t>(), row.get<Pin>()},
          .has_xattrs = row.get<bool>(),
          .has_own_policy = row.get<bool>(),
          .target = row.get<std::string>()};
}

}  // namespace

const char* const InodeTable::kSchema = R"(
  CREATE TABLE inodes (
    id INTEGER PRIMARY KEY, mode INTEGER, uid INTEGER, gid INTEGER, links INTEGER,
    size INTEGER, stored_bytes INTEGER, device INTEGER,
    atime INTEGER, atime_ns INTEGER, mtime INTEGER, mtime_ns INTEGER, ctime INTEGER, ctime_ns INTEGER,
    parent INTEGER, redundancy INTEGER, pin INTEGER, has_xattrs INTEGER, has_own_policy INTEGER, target BLOB);
  CREATE INDEX orphans ON inodes (links) WHERE links = 0;
)";

Timestamp Timestamp::of(Duration since_1970) {
  const auto whole = std::chrono::floor<std::chrono::seconds>(since_1970);
  return {whole.count(), static_cast<uint32_t>((since_1970 - whole).count())};
}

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

Inode& InodeTable::edit(InodeId id) {
  if (cache_.is_changed(id)) return cache_.edit(id);
  Inode& inode = cache_.put(id, get(id));
  database_.note_change();
  return inode;
}

Inode& InodeTable::add(Inode inode) {
  const InodeId id = inode.id = ledger_.next<InodeId>(Account::kLastInode);
  ledger_.add(Account::kInodes, 0, 1);
  database_.note_change();
  return cache_.put(id, std::move(inode));
}

void InodeTable::remove(InodeId id) {
  const Inode& inode = get(id);
  ensure(inode.links == 0 && inode.stored_bytes == 0, "inode {} was to be deleted while it has links or data",
         number(id));
  database_.run("DELETE FROM inodes WHERE id = ?", id);
  ledger_.add(Account::kInodes, 0, -1);
  cache_.erase(id);
}

std::vector<InodeId> InodeTable::orphans(InodeId after, size_t limit) {
  return database_.column<InodeId>(
      "SELECT id FROM inodes INDEXED BY orphans WHERE links = 0 AND id > ? ORDER BY id LIMIT ?", after,
      limit);
}

void InodeTable::write_back(size_t limit) {
  cache_.write_back(limit, [&](const Inode& inode) {
    database_.run(
        "INSERT OR REPLACE INTO inodes (" INODE_COLUMNS ") VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)",
        inode.id, inode.mode, inode.uid, inode.gid, inode.links, inode.size, inode.stored_bytes, inode.device,
        inode.accessed.seconds, inode.accessed.nanoseconds, inode.modified.seconds,
        inode.modified.nanoseconds, inode.changed.seconds, inode.changed.nanoseconds, inode.parent,
        inode.policy.redundancy, inode.policy.pin, inode.has_xattrs, inode.has_own_policy, inode.target);
  });
}

}  // namespace terrace
