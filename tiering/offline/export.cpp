#include "tiering/offline/export.h"

#include <utility>

#include "tiering/base/text.h"
#include "tiering/offline/private_catalog.h"
#include "tiering/offline/tree_export.h"

namespace terrace {
namespace {

struct ChosenCatalog {
  std::unique_ptr<PrivateCatalog> catalog;  // null if none opens
  std::string name;
  bool current = false;
};

std::string name_of(const RecoveredCatalog& found) {
  return fmt::format("the {} on {} (commit {})",
                     found.file == kSalvageFile ? "salvage copy" : "catalog replica",
                     quote(found.replicas.front().member->view().path), found.commit);
}

// The newest of which every page can be read; failing that, the newest that opens.
ChosenCatalog choose_catalog(Members& members, bool quorum, const ExportListener& listener) {
  ChosenCatalog whole;
  ChosenCatalog damaged;
  const auto try_catalog = [&](const RecoveredCatalog& found, bool current) {
    ChosenCatalog opened{nullptr, name_of(found), current};
    try {
      opened.catalog = std::make_unique<PrivateCatalog>(members, found);
      opened.catalog->verify_pages();
      whole = std::move(opened);
    } catch (const Error& error) {
      if (error.code() == ENOTSUP) throw;
      listener.note(fmt::format("{} is damaged: {}", opened.name, error.what()));
      if (!damaged.catalog) damaged = {std::move(opened.catalog), opened.name, false};
    }
  };
  try {
    const RecoveredCatalog current = recover_catalog(members);
    // Without a quorum the labels may be old, and a member that has none may hold a newer catalog.
    for (const RecoveredCatalog& found :
         quorum ? std::vector<RecoveredCatalog>() : find_old_catalogs(members)) {
      if (!whole.catalog && found.commit > current.commit) try_catalog(found, false);
    }
    if (!whole.catalog) try_catalog(current, true);
  } catch (const Error& error) {
    if (error.code() == ENOTSUP) throw;
    listener.note(is_host_trouble(error.code()) ? error.what() : "no current replica of the catalog is here");
  }
  if (whole.catalog) return whole;
  for (const RecoveredCatalog& found : find_old_catalogs(members)) {
    if (!whole.catalog && found.commit != 0) try_catalog(found, false);
  }
  return std::move(whole.catalog ? whole : damaged);
}

// The newest few, for a sentence.
std::string newest_snapshots(const SnapshotTable& snapshots) {
  constexpr size_t kNamed = 8;
  std::string names;
  size_t count = 0;
  for (auto one = snapshots.all().rbegin(); one != snapshots.all().rend() && count < kNamed; ++one)
    names += (count++ == 0 ? "" : ", ") + quote(one->second.name);
  return count < snapshots.all().size()
             ? fmt::format("{} and {} older ones", names, snapshots.all().size() - count)
             : names;
}

std::optional<SnapshotId> choose_snapshot(Tables* tables, const std::optional<std::string>& name,
                                          const ExportListener& listener) {
  const std::string known = tables != nullptr ? newest_snapshots(tables->snapshots()) : "";
  if (!name) {
    if (!known.empty())
      listener.note(
          "this copies the live tree, and '--snapshot NAME' copies a snapshot instead. The pool has " +
          known);
    return std::nullopt;
  }
  const Snapshot* found = tables != nullptr ? tables->snapshots().find(*name) : nullptr;
  if (found == nullptr)
    fail(ENOENT, "there is no snapshot {}: the catalog has {}", quote(*name), known.empty() ? "none" : known);
  return found->id;
}

}  // namespace

ExportReport export_pool(const Environment& environment, Discovery discovery, const std::string& destination,
                         const ExportListener& listener, const std::optional<std::string>& snapshot) {
  Destination out(destination, discovery.roster);
  ExportReport report;
  ExportListener heard = listener;
  if (!heard.note) heard.note = [](const std::string&) {};
  heard.shortfall = [&](const Shortfall& shortfall) {
    ++report.shortfalls;
    if (listener.shortfall) listener.shortfall(shortfall);
  };
  for (const auto& [id, reason] : discovery.absent)
    heard.note(fmt::format("{} is away: {}", quote(discovery.roster.find(id)->path), reason));
  if (!discovery.copies.incomplete.empty()) heard.note(discovery.copies.incomplete);
  bool unlabelled = false;
  for (auto& [id, attachment] : discovery.present) {
    attachment.salvaging = true;
    if (attachment.labelled) continue;
    unlabelled = true;
    heard.note(fmt::format("{} has lost its label, and is read all the same", quote(attachment.path)));
  }
  const bool quorum = discovery.has_quorum();
  const std::map<std::string, std::string> unused = discovery.unused;
  Members members(environment, std::move(discovery));

  const ChosenCatalog chosen = choose_catalog(members, quorum, heard);
  Tables* const tables = chosen.catalog ? &chosen.catalog->tables() : nullptr;
  report.catalog_is_current = chosen.current && quorum;
  const std::optional<SnapshotId> chosen_snapshot = choose_snapshot(tables, snapshot, heard);
  const std::optional<ExportedTree> tree =
      tables != nullptr ? std::optional(ExportedTree(*tables, chosen_snapshot)) : std::nullopt;
  const auto trouble = [&](const std::string& what) { heard.shortfall({ShortfallKind::kFailed, ".", what}); };
  for (const auto& [path, reason] : unused) {
    // Without a quorum it may be a member that no label here knows of.
    const std::string line = fmt::format("{} is not read: {}", quote(path), reason);
    quorum ? heard.note(line) : trouble(line);
  }
  ShardIndex index;
  if (!chosen.catalog) trouble("no catalog can be read, so no file has its name");
  if (!report.catalog_is_current) {
    if (chosen.catalog) heard.note(fmt::format("using {}, which may not be the newest", chosen.name));
    heard.note("searching the shards for data that was moved or written later");
  }
  if (!report.catalog_is_current) {
    index = ShardIndex(members, tables, trouble);
    index.read_records(members, tables, trouble);
  } else if (unlabelled) {
    // The catalog names all that there is, so whatever this misses shows in the files themselves.
    index = ShardIndex(members, tables, heard.note);
  }
  export_tree({members, tables, tree ? &*tree : nullptr, index, out, heard, report});
  out.finish();
  for (const MemberPtr& member : members.all()) {
    const std::optional<Error> cause = member->host_trouble(Duration::max());
    if (!cause || report.complete()) continue;
    fail(cause->code(),
         "not everything came out, and the host may be the reason: {}. The data may well be sound: "
         "remove that cause, and export again",
         cause->what());
  }
  return report;
}

}  // namespace terrace
