// Tree: files that are made without a name, and may be given one later.
//
// Until then such a file is like a deleted one that is still open: no snapshot has it, no quota counts it,
// and a crash ends it.
#include "fs/tree/rules.h"
#include "fs/tree/tree.h"

namespace terrace {

Attributes Tree::make_nameless(InodeId parent, const NewNode& node) {
  return use_.gate.change(Growth::kNames, [&](Transaction& txn) {
    require_directory(txn, parent);
    require_open_to_names(txn, parent);
    Inode& inode = add_inode(txn, parent, node, 0);
    inode.project = txn.quotas().project_in(parent);
    txn.on_success([&unlinked = unlinked_(txn), &nameless = nameless_(txn), id = inode.id] {
      unlinked.insert(id);
      nameless.insert(id);
    });
    return refer_to(txn, inode);
  });
}

Inode& Tree::add_first_link(Transaction& txn, InodeId inode, InodeId parent) {
  // A quota's sums are exact only for what the catalog has.
  if (txn.quotas().project_in(parent) != InodeId{} && use_.buffer(txn).find(inode) != nullptr)
    Transaction::retry_after([this, inode] { use_.syncer.flush({inode}); });
  const uint64_t size = txn.inodes().get(inode).size;
  for (const Quota& quota : quotas_with_buffer(txn, use_.buffer(txn), txn.quotas().project_in(parent))) {
    if (size > quota.bytes_left()) fail(EDQUOT, "the file does not fit the directory's quota");
  }
  txn.quotas().add(inode, parent);
  txn.on_success([&unlinked = unlinked_(txn), &nameless = nameless_(txn), inode] {
    unlinked.erase(inode);
    nameless.erase(inode);
  });
  Inode& named = txn.inodes().take_in(inode);
  named.links = 1;
  return named;
}

}  // namespace terrace
