#include "tiering/catalog/policies.h"

#include <sys/stat.h>

#include <algorithm>

namespace terrace {

namespace {

Policy stronger(const Policy& one, const Policy& other) {
  return {std::max(one.redundancy, other.redundancy), std::max(one.pin, other.pin),
          one.snapshots || other.snapshots, std::max(one.layout, other.layout),
          std::max(one.compression, other.compression)};
}

}  // namespace

const char* const PolicyTable::kSchema = R"(
  CREATE TABLE policies (
    inode INTEGER PRIMARY KEY, redundancy INTEGER, pin INTEGER, snapshots INTEGER, layout INTEGER, compression INTEGER);
  CREATE INDEX policies_by_redundancy ON policies (redundancy);
  CREATE TABLE policy_queue (inode INTEGER PRIMARY KEY, ticket INTEGER);
  CREATE TABLE history_queue (inode INTEGER PRIMARY KEY);
)";

OwnPolicy PolicyTable::own(InodeId inode) {
  if (!inodes_.get(inode).has_own_policy) return {};
  Rows row = database_.query(
      "SELECT redundancy, pin, snapshots, layout, compression FROM policies WHERE inode = ?", inode);
  return row.next() ? OwnPolicy{row.maybe<uint32_t>(), row.maybe<Pin>(), row.maybe<bool>(),
                                row.maybe<FileLayout>(), row.maybe<Compression>()}
                    : OwnPolicy{};
}

void PolicyTable::set_own(InodeId inode, const OwnPolicy& policy) {
  if (policy.redundancy != own(inode).redundancy) old_inodes_.set_own_redundancy(inode, policy.redundancy);
  remove(inode);
  if (policy != OwnPolicy{}) {
    inodes_.adjust(inode).has_own_policy = true;
    database_.run(
        "INSERT INTO policies (inode, redundancy, pin, snapshots, layout, compression) VALUES (?, ?, ?, ?, "
        "?, ?)",
        inode, policy.redundancy, policy.pin, policy.snapshots, policy.layout, policy.compression);
  }
  refresh(inode);
}

void PolicyTable::relink(InodeId inode, InodeId gained) {
  const Policy old = inodes_.get(inode).policy;
  inherit(inode, gained == InodeId{} ? old : stronger(old, inodes_.get(gained).policy));
}

Policy PolicyTable::inherited(InodeId inode, const Policy& at_most) {
  std::optional<Policy> strongest;
  const bool has_more_links = inodes_.get(inode).links > 1 && !S_ISDIR(inodes_.get(inode).mode);
  entries_.visit_parents(inode, [&](InodeId parent) {
    const Policy above = inodes_.get(parent).policy;
    strongest = stronger(above, strongest.value_or(above));
    return has_more_links && stronger(*strongest, at_most) != *strongest;
  });
  const Policy old = inodes_.get(inode).policy;
  return inode == kRootInode ? Policy{old.redundancy, Pin::kAuto} : strongest.value_or(old);
}

void PolicyTable::inherit(InodeId inode, const Policy& at_most) {
  const Policy above = inherited(inode, at_most);
  const OwnPolicy asked = own(inode);
  const Policy policy{asked.redundancy.value_or(above.redundancy), asked.pin.value_or(above.pin),
                      asked.snapshots.value_or(above.snapshots), asked.layout.value_or(above.layout),
                      asked.compression.value_or(above.compression)};
  const Policy old = inodes_.get(inode).policy;
  if (policy == old) return;
  demand_.change_redundancy(inodes_.get(inode), policy.redundancy);
  Inode& changed = policy.snapshots != old.snapshots ? inodes_.edit(inode) : inodes_.adjust(inode);
  if (!old.snapshots && policy.snapshots && !changed.is_nameless()) {
    inodes_.take_in(inode);
    directories_taken_in_ += S_ISDIR(changed.mode) ? 1 : 0;
  }
  changed.policy = policy;
  if (policy.redundancy != old.redundancy && ledger_.get(Account::kSnapshots) != 0) enqueue_history(inode);
  enqueue(inode);
}

void PolicyTable::remove(InodeId inode) {
  if (!inodes_.get(inode).has_own_policy) return;
  database_.run("DELETE FROM policies WHERE inode = ?", inode);
  inodes_.adjust(inode).has_own_policy = false;
}

uint32_t PolicyTable::highest_redundancy() {
  return database_.value<uint32_t>("SELECT max(redundancy) FROM policies").value_or(0);
}

std::optional<InodeId> PolicyTable::any_with(uint32_t redundancy) {
  return database_.value<InodeId>("SELECT inode FROM policies WHERE redundancy = ? LIMIT 1", redundancy);
}

void PolicyTable::enqueue(InodeId inode) {
  if (database_.run("UPDATE policy_queue SET ticket = ticket + 1 WHERE inode = ?", inode) == 0) {
    database_.run("INSERT INTO policy_queue (inode, ticket) VALUES (?, 1)", inode);
    ledger_.add(Account::kQueuedInodes, 0, 1);
  }
  ++enqueued_;
  if (const Inode* queued = inodes_.find(inode); queued != nullptr && S_ISDIR(queued->mode))
    ++directories_enqueued_;
}

std::optional<QueuedInode> PolicyTable::next_queued(InodeId after) {
  Rows row =
      database_.query("SELECT inode, ticket FROM policy_queue WHERE inode > ? ORDER BY inode LIMIT 1", after);
  return row.next() ? std::optional(QueuedInode{row.get<InodeId>(), row.get<uint64_t>()}) : std::nullopt;
}

void PolicyTable::dequeue(const QueuedInode& queued) {
  if (database_.run("DELETE FROM policy_queue WHERE inode = ? AND ticket = ?", queued.inode, queued.ticket) !=
      0)
    ledger_.add(Account::kQueuedInodes, 0, -1);
}

void PolicyTable::enqueue_history(InodeId inode) {
  database_.run("INSERT OR IGNORE INTO history_queue (inode) VALUES (?)", inode);
}

std::optional<InodeId> PolicyTable::next_history(InodeId from) {
  return database_.value<InodeId>("SELECT inode FROM history_queue WHERE inode >= ? ORDER BY inode LIMIT 1",
                                  from);
}

void PolicyTable::dequeue_history(InodeId inode) {
  database_.run("DELETE FROM history_queue WHERE inode = ?", inode);
}

}  // namespace terrace
