#include <map>

#include "tiering/offline/check_parts.h"

namespace terrace {
namespace {

void complain_of(Tables& catalog, CheckReport& report, const char* complaint, const char* sql) {
  for (Rows rows = catalog.database().query(sql); rows.next();)
    report.add(ProblemKind::kInconsistent, fmt::format(fmt::runtime(complaint), rows.get<uint64_t>()));
}

}  // namespace

#define WITH_QUOTAS "WITH quotas AS (SELECT key FROM ledger WHERE account IN ('quota_bytes', 'quota_files')) "

void check_quotas(Tables& catalog, CheckReport& report) {
  complain_of(
      catalog, report,
      "inode {} has a quota, but is missing or no directory, or counts for other quotas than its files do",
      WITH_QUOTAS
      "SELECT DISTINCT key FROM quotas q WHERE NOT EXISTS (SELECT 1 FROM inodes WHERE id = q.key AND mode >> "
      "12 = 4 AND links > 0 AND "
      "project = coalesce((SELECT value FROM ledger l WHERE account = 'project_above' AND l.key = q.key), "
      "0))");
  complain_of(catalog, report, "inode {} counts for the wrong quota",
              WITH_QUOTAS
              "SELECT inode FROM entries e JOIN inodes i ON i.id = inode JOIN inodes d ON d.id = e.parent "
              "GROUP BY inode HAVING "
              "NOT max(i.project = CASE WHEN d.id IN quotas THEN d.id ELSE d.project END OR d.id IN (SELECT "
              "inode FROM policy_queue))");
  std::map<InodeId, std::pair<uint64_t, uint64_t>> sums;
  for (const Account account : {Account::kProjectBytes, Account::kProjectFiles}) {
    for (const auto& entry : catalog.ledger().by_key(account)) sums.try_emplace(InodeId{entry.first});
  }
  for (Rows rows = catalog.database().query("SELECT project, CASE WHEN mode >> 12 = 8 THEN size ELSE 0 END "
                                            "FROM inodes WHERE project != 0 AND links > 0");
       rows.next();) {
    const auto project = rows.get<InodeId>();
    const auto size = rows.get<uint64_t>();
    for (const Quota& quota : catalog.quotas().chain(project)) {
      sums[quota.directory].first += size;
      ++sums[quota.directory].second;
    }
  }
  for (const auto& [directory, counted] : sums) {
    if (const Quota quota = catalog.quotas().get(directory);
        counted != std::pair(quota.used_bytes, quota.used_files))
      report.add(
          ProblemKind::kInconsistent,
          fmt::format("the quota of directory {} has sums that its files do not give", number(directory)));
  }
}

}  // namespace terrace
