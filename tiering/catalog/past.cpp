#include "tiering/catalog/past.h"

#include <algorithm>

#include "tiering/base/error.h"

namespace terrace {

Past::Past(Tables& tables, SnapshotId snapshot) : tables_(tables), snapshot_(snapshot) {
  if (snapshot == kPresent) return;
  const Snapshot* found = tables.snapshots().find(snapshot);
  if (found == nullptr) fail(ESTALE, "the snapshot has been deleted");
  last_entry_ = found->last_entry;
}

std::optional<Inode> Past::find_inode(InodeId id) {
  if (const Inode* live = tables_.inodes().find(id); live != nullptr && live->born < snapshot_)
    return live->is_in_new_snapshots() ? std::optional(*live) : std::nullopt;
  std::optional<OldInode> old = tables_.old_inodes().first_from(id, snapshot_);
  return old && old->inode.born < snapshot_ && old->inode.is_in_new_snapshots()
             ? std::optional(std::move(old->inode))
             : std::nullopt;
}

Inode Past::inode(InodeId id) {
  std::optional<Inode> found = find_inode(id);
  if (!found) fail(ESTALE, "inode {} is not in the snapshot", number(id));
  return std::move(*found);
}

std::optional<Entry> Past::find_entry(InodeId parent, std::string_view name) {
  if (std::optional<Entry> live = tables_.entries().find(parent, name); live && live->born < snapshot_)
    return live;
  std::optional<OldEntry> old = tables_.old_entries().first_from(parent, name, snapshot_);
  return old && old->entry.born < snapshot_ ? std::optional(std::move(old->entry)) : std::nullopt;
}

Past::Listing Past::list(InodeId parent, uint64_t after_cookie, size_t limit) {
  std::vector<Entry> entries = tables_.entries().list(parent, after_cookie, limit);
  uint64_t known_to = entries.size() == limit ? std::min(entries.back().cookie, last_entry_) : last_entry_;
  std::vector<OldEntry> old = tables_.old_entries().list(parent, after_cookie, limit);
  if (old.size() == limit) {
    // A name that is replaced again and again keeps its cookie, so the last one may have any number more.
    const uint64_t last = old.back().entry.cookie;
    known_to = std::min(known_to, last);
    std::erase_if(old, [&](const OldEntry& one) { return one.entry.cookie == last; });
    if (std::optional<OldEntry> one = tables_.old_entries().first_from(parent, last, snapshot_))
      old.push_back(std::move(*one));
  }
  for (OldEntry& one : old) {
    if (one.died >= snapshot_) entries.push_back(std::move(one.entry));
  }
  std::erase_if(entries,
                [&](const Entry& entry) { return entry.born >= snapshot_ || entry.cookie > known_to; });
  std::ranges::sort(entries, {}, &Entry::cookie);
  return {std::move(entries), known_to < last_entry_ ? std::optional(known_to) : std::nullopt};
}

std::vector<Entry> Past::links_to(InodeId inode, size_t limit) {
  std::vector<Entry> links = tables_.old_entries().links_to(inode, snapshot_, limit);
  for (Entry last; links.size() < limit;) {
    const std::vector<Entry> next = tables_.entries().links_to(inode, 1, last);
    if (next.empty()) break;
    last = next.front();
    if (last.born < snapshot_) links.push_back(last);
  }
  return links;
}

std::string Past::path_of(const Entry& link) {
  return path_through(link, [this](InodeId directory) { return links_to(directory, 1); });
}

std::optional<std::string> path_in_snapshots(Tables& tables, InodeId nameless) {
  const Inode* inode = tables.inodes().find(nameless);
  if (inode == nullptr || !inode->is_nameless()) return std::nullopt;
  const InodeId origin = inode->is_shadow() ? inode->origin : nameless;
  const Snapshot* viewer = tables.snapshots().find(tables.snapshots().newest_up_to(inode->born));
  if (viewer == nullptr) return std::nullopt;
  Past past(tables, viewer->id);
  const std::vector<Entry> links = past.links_to(origin, 1);
  return fmt::format("{}/{}/{}", kSnapshotsDirectory, viewer->name,
                     links.empty() ? fmt::format("inode-{}", number(origin)) : past.path_of(links.front()));
}

}  // namespace terrace
