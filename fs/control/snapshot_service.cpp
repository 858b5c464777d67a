#include "fs/control/snapshot_service.h"

#include <array>

#include "tiering/base/text.h"
#include "tiering/jobs/snapshotter.h"
#include "tiering/pool/snapshot_diff.h"
#include "tiering/pool/snapshot_space.h"

namespace terrace {
namespace {

Json snapshot_report(const Snapshot& snapshot) {
  return {{"name", snapshot.name},
          {"created_at", snapshot.created_at},
          {"automatic", snapshot.automatic},
          {"gmt_name", stamp_name(snapshot.stamp)}};
}

// What is buffered has not yet displaced anything, and deleted files pass to snapshots in the background.
void bring_up_to_date(Pool& pool) {
  pool.finish_erasing();
  try {
    if (pool.catalog().writable()) pool.syncer().flush_all();
  } catch (const Error& error) {
    if (error.code() != ENOSPC) throw;  // deleting snapshots may be the way out
  }
}

Json list_snapshots(Pool& pool) {
  const SnapshotSpace space(pool.catalog());
  Json all = Json::array();
  for (const Snapshot& snapshot : space.snapshots()) {
    all.push_back(snapshot_report(snapshot));
    all.back()["unique_bytes"] = space.unique_bytes(snapshot.id);
  }
  const uint64_t in_catalog = pool.catalog().transact(
      [&](Transaction& txn) { return cost_of_history(pool.space(txn), txn.ledger()); });
  return {{"snapshots", all},
          {"held_bytes", space.held_bytes()},
          {"catalog_bytes", in_catalog},
          {"freeing_bytes", space.freeing_bytes()}};
}

// The names and ranges are parted by slashes, which none has.
Json delete_snapshots(Pool& pool, const ControlRequest& request) {
  const std::string_view names = request.text("names");
  std::map<SnapshotId, std::string> chosen;
  for (size_t at = 0; at <= names.size();) {
    const std::string_view range = names.substr(at, names.find('/', at) - at);
    at += range.size() + 1;
    for (const Snapshot& snapshot : snapshots_in(pool.catalog(), range)) chosen[snapshot.id] = snapshot.name;
  }
  std::set<SnapshotId> ids;
  Json deleted = Json::array();
  for (const auto& [id, name] : chosen) {
    ids.insert(id);
    deleted.push_back(name);
  }
  bring_up_to_date(pool);
  const SnapshotSpace space(pool.catalog());
  const Held freed = space.held_only_by(ids);
  const uint64_t in_catalog = pool.catalog().transact([&](Transaction& txn) {
    return cost_of_history(pool.space(txn), static_cast<uint64_t>(freed.rows),
                           ids.size() == space.snapshots().size());
  });
  if (!request.has("dry-run")) pool.snapshotter().remove({ids.begin(), ids.end()});
  return {{"snapshots", deleted},
          {"freed_bytes", static_cast<uint64_t>(freed.bytes)},
          {"catalog_bytes", in_catalog},
          {"dry_run", request.has("dry-run")}};
}

Json diff_page(Pool& pool, const ControlRequest& request) {
  const Snapshot older = snapshot_named(pool.catalog(), request.text("old"));
  const Snapshot newer = request.has("new") ? snapshot_named(pool.catalog(), request.text("new"))
                                            : Snapshot{.id = kPresent, .last_inode = InodeId{INT64_MAX}};
  if (newer.id < older.id)
    fail(EINVAL, "{} is newer than {}: name the older one first", quote(older.name), quote(newer.name));
  if (newer.id == kPresent && !request.has("died") && pool.catalog().writable()) pool.syncer().sync_all();
  const DiffPage page = diff_snapshots(pool.catalog(), older, newer,
                                       {SnapshotId{request.optional_number("died").value_or(0)},
                                        InodeId{request.optional_number("inode").value_or(0)}});
  constexpr std::array kKinds = {"added", "removed", "changed", "renamed"};
  Json changes = Json::array();
  for (const PathChange& change : page.changes) {
    changes.push_back({{"change", kKinds.at(static_cast<size_t>(change.kind))},
                       {"path", change.path},
                       {"directory", change.is_directory}});
    if (change.kind == ChangeKind::kRenamed) changes.back()["from"] = change.old_path;
  }
  Json reply = {{"changes", changes}};
  if (page.next) reply["next"] = {{"died", number(page.next->died)}, {"inode", number(page.next->inode)}};
  return reply;
}

}  // namespace

Json serve_snapshot_request(Pool& pool, const ControlRequest& request) {
  const std::string& operation = request.operation;
  if (operation == "snapshot-create")
    return snapshot_report(pool.snapshotter().take(request.optional_text("name").value_or(""), false));
  if (operation == "snapshot-find")
    return snapshot_report(snapshot_named(pool.catalog(), request.text("name")));
  if (operation == "snapshot-list") bring_up_to_date(pool);
  if (operation == "snapshot-list" || operation == "snapshot-glance") return list_snapshots(pool);
  if (operation == "snapshot-delete") return delete_snapshots(pool, request);
  if (operation == "snapshot-diff") return diff_page(pool, request);
  fail(ENOTSUP, "the daemon does not know the request {}: mount the pool again", quote(operation));
}

}  // namespace terrace
