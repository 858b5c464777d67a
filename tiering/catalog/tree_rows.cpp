#include "tiering/catalog/tree_rows.h"

#include <set>

namespace terrace {
namespace {

Timestamp read_timestamp(Rows& row) { return {row.get<int64_t>(), row.get<uint32_t>()}; }

}  // namespace

Timestamp Timestamp::of(Duration since_1970) {
  const auto whole = std::chrono::floor<std::chrono::seconds>(since_1970);
  return {whole.count(), static_cast<uint32_t>((since_1970 - whole).count())};
}

Inode read_inode(Rows& row) {
  Inode inode{.id = row.get<InodeId>(),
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
              .policy = {row.get<uint32_t>(), row.get<Pin>(), row.get<bool>()},
              .has_xattrs = row.get<bool>(),
              .has_own_policy = row.get<bool>(),
              .target = row.get<std::string>(),
              .born = row.get<SnapshotId>(),
              .written = row.get<SnapshotId>(),
              .origin = row.get<InodeId>()};
  inode.policy.layout = row.get<FileLayout>();
  inode.home = row.get<DiskId>();
  inode.policy.compression = row.get<Compression>();
  inode.project = row.get<InodeId>();
  inode.created = read_timestamp(row);
  inode.flags = row.get<uint32_t>();
  return inode;
}

Entry read_entry(Rows& row) {
  return {row.get<InodeId>(),
          row.get<uint64_t>(),
          row.get<std::string>(),
          row.get<InodeId>(),
          row.get<uint32_t>() << kTypeShift,
          row.get<SnapshotId>()};
}

std::string path_through(const Entry& link, const std::function<std::vector<Entry>(InodeId)>& links_to) {
  std::string path = link.name;
  std::set<InodeId> seen;  // a damaged catalog may have a cycle
  for (InodeId at = link.parent; at != kRootInode && seen.insert(at).second;) {
    const std::vector<Entry> above = links_to(at);
    if (above.empty()) break;
    path.insert(0, above.front().name + "/");
    at = above.front().parent;
  }
  return path;
}

}  // namespace terrace
