#include "tiering/catalog/tree_rows.h"

namespace terrace {
namespace {

Timestamp read_timestamp(Rows& row) { return {row.get<int64_t>(), row.get<uint32_t>()}; }

}  // namespace

Timestamp Timestamp::of(Duration since_1970) {
  const auto whole = std::chrono::floor<std::chrono::seconds>(since_1970);
  return {whole.count(), static_cast<uint32_t>((since_1970 - whole).count())};
}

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
          .policy = {row.get<uint32_t>(), row.get<Pin>(), row.get<bool>()},
          .has_xattrs = row.get<bool>(),
          .has_own_policy = row.get<bool>(),
          .target = row.get<std::string>(),
          .born = row.get<SnapshotId>(),
          .written = row.get<SnapshotId>(),
          .origin = row.get<InodeId>()};
}

Entry read_entry(Rows& row) {
  return {row.get<InodeId>(),
          row.get<uint64_t>(),
          row.get<std::string>(),
          row.get<InodeId>(),
          row.get<uint32_t>() << kTypeShift,
          row.get<SnapshotId>()};
}

}  // namespace terrace
