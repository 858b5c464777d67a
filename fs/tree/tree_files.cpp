// Tree: attributes, and the contents of files.
#include <linux/falloc.h>
#include <sys/stat.h>

#include <algorithm>

#include "fs/tree/acl.h"
#include "fs/tree/tree.h"
#include "tiering/store/file_ranges.h"

namespace terrace {

namespace {

// What is used is that of the quota which leaves the least. What is free is never more than the pool has.
void show_quotas(const std::vector<Quota>& quotas, VolumeStats& stats) {
  if (quotas.empty()) return;
  if (const Quota tightest = std::ranges::min(quotas, {}, &Quota::bytes_left); tightest.limits.bytes) {
    const uint64_t available = std::min(stats.space.available_bytes, tightest.bytes_left());
    stats.space = {tightest.used_bytes + available, available};
  }
  if (const Quota tightest = std::ranges::min(quotas, {}, &Quota::files_left); tightest.limits.files) {
    stats.inodes = tightest.used_files;
    stats.most_new_inodes = tightest.files_left();
  }
}

}  // namespace

Attributes Tree::attributes_of(Transaction& txn, const Inode& inode) const {
  const WriteBuffer& buffer = use_.buffer(txn);
  Attributes attributes = stored_attributes(inode);
  if (buffer.find(inode.id) == nullptr) return attributes;
  attributes.size = buffer.size_of(inode);
  attributes.allocated_bytes = buffer.allocated_bytes(inode);
  // Until buffered bytes are stored, it is not known how many of them fill holes.
  attributes.allocation_is_estimate = inode.stored_bytes != 0;
  return attributes;
}

Attributes Tree::attributes(InodeId inode) {
  return use_.catalog.transact([&](Transaction& txn) { return attributes_of(txn, txn.inodes().get(inode)); });
}

std::optional<Timestamp> Tree::time_for_contents() const {
  return caller_sets_file_times_ ? std::nullopt : std::optional(now());
}

Attributes Tree::change(InodeId inode, const AttributeChange& change) {
  const AtExit passed = change.size ? use_.fence.pass() : AtExit();
  if (change.size) use_.shaper.resize(inode, *change.size, time_for_contents());
  return use_.gate.change(Growth::kNone, [&](Transaction& txn) {
    Inode& changed = txn.inodes().edit(inode);
    changed.uid = change.uid.value_or(changed.uid);
    changed.gid = change.gid.value_or(changed.gid);
    changed.flags = change.flags.value_or(changed.flags);
    changed.accessed = change.accessed.value_or(changed.accessed);
    changed.modified = change.modified.value_or(changed.modified);
    changed.changed = change.changed.value_or(now());
    if (change.mode) {
      changed.mode = (changed.mode & S_IFMT) | (*change.mode & ALLPERMS);
      if (const std::optional<std::string> stored = txn.xattrs().find(inode, kAccessAclName)) {
        Acl acl(*stored);
        acl.set_permissions(changed.mode);
        txn.xattrs().set(inode, kAccessAclName, acl.xattr());
      }
    }
    return attributes_of(txn, changed);
  });
}

void Tree::note_access(InodeId inode) {
  use_.gate.change(Growth::kNone, [&](Transaction& txn) { txn.inodes().edit(inode).accessed = now(); });
}

std::string Tree::read_link(InodeId inode) {
  return use_.catalog.transact([&](Transaction& txn) {
    const Inode& link = txn.inodes().get(inode);
    if (!S_ISLNK(link.mode)) fail(EINVAL, "not a symbolic link");
    return link.target;
  });
}

VolumeStats Tree::volume_stats(InodeId inode) {
  return use_.catalog.transact([&](Transaction& txn) {
    const Inode found = txn.inodes().get(inode);
    VolumeStats stats{use_.space(txn).file_space(found.policy.redundancy),
                      txn.ledger().get(Account::kInodes)};
    show_quotas(quotas_with_buffer(txn, use_.buffer(txn), txn.quotas().project_in(inode)), stats);
    return stats;
  });
}

void Tree::write(InodeId inode, std::optional<uint64_t> offset, Bytes bytes,
                 const std::shared_ptr<AlignedBuffer>& holder) {
  const AtExit passed = use_.fence.pass();
  use_.writer.write(inode, offset, bytes, holder, time_for_contents());
}

void Tree::allocate(InodeId inode, int mode, uint64_t offset, uint64_t length) {
  const bool keeps_size = (mode & FALLOC_FL_KEEP_SIZE) != 0;
  const int action = mode & ~FALLOC_FL_KEEP_SIZE;
  if (action != 0 && action != FALLOC_FL_ZERO_RANGE && (action != FALLOC_FL_PUNCH_HOLE || !keeps_size))
    fail(EOPNOTSUPP, "no such fallocate mode");
  if (length == 0) fail(EINVAL, "an empty range");
  require_possible(offset, length);
  const Span span{offset, offset + length};
  const AtExit passed = use_.fence.pass();
  if (action == FALLOC_FL_PUNCH_HOLE) {
    use_.shaper.punch(inode, span, time_for_contents());
  } else if (action == FALLOC_FL_ZERO_RANGE) {
    use_.shaper.zero(inode, span, time_for_contents());
  } else {
    use_.shaper.allocate(inode, span, time_for_contents());
  }
  if (!keeps_size) use_.shaper.extend(inode, span.to, time_for_contents());
}

uint64_t Tree::copy(ReadableTree& tree, InodeId source, Span span, ReadCursor& cursor, InodeId inode,
                    uint64_t offset) {
  span.to = std::max(span.from, std::min(span.to, tree.attributes(source).size));
  const CopySource from{span, [&] { return tree.attributes(source).size; },
                        [&](Span part) { return tree.stored_runs(source, part); },
                        [&](uint64_t at, MutableBytes to) { return tree.read(source, at, to, cursor); }};
  const AtExit passed = use_.fence.pass();
  return use_.cloner.copy(from, inode, offset, time_for_contents());
}

std::optional<uint64_t> Tree::seek(InodeId inode, uint64_t offset, bool data) {
  const uint64_t size = attributes(inode).size;
  if (offset >= size) return std::nullopt;
  try {
    use_.syncer.flush({inode});
  } catch (const Error&) {
    return data ? offset : size;  // copying it out must still work, so all of it counts as data
  }
  return seek_stored(use_.catalog, inode, size, offset, data);
}

void Tree::sync(InodeId inode) {
  inode == kRootInode ? use_.syncer.sync_all() : use_.syncer.sync_file(inode);
}

}  // namespace terrace
