// The rules are SQL of their own, so that they share no mistake with the tables' queries.
#include "tiering/offline/check_parts.h"

namespace terrace {
namespace {

// A query for the ids of the rows that break it, and the words for one. The types are mode >> 12:
// 4 is a directory, 8 a regular file and 10 a symbolic link.
struct RowRule {
  const char* complaint;
  const char* sql;
};

constexpr RowRule kRowRules[] = {
    {"the root, inode {}, is missing, or is no directory with itself as its parent",
     "SELECT 1 WHERE NOT EXISTS (SELECT 1 FROM inodes WHERE id = 1 AND mode >> 12 = 4 AND parent = 1 AND "
     "links > 0)"},
    {"the root, inode {}, has no redundancy",
     "SELECT 1 WHERE NOT EXISTS (SELECT 1 FROM policies WHERE inode = 1 AND redundancy IS NOT NULL)"},
    {"inode {} has flags that it cannot have",
     "SELECT id FROM inodes WHERE flags & ~48 != 0 OR (flags != 0 AND (mode >> 12 NOT IN (4, 8) OR origin != "
     "0))"},
    {"inode {} has no valid type, size or policy",
     "SELECT id FROM inodes WHERE mode >> 12 NOT IN (1, 2, 4, 6, 8, 10, 12) OR size < 0 OR "
     "redundancy NOT BETWEEN 0 AND 3 OR pin NOT BETWEEN 0 AND 2 OR layout NOT IN (0, 1) OR "
     "compression NOT BETWEEN 0 AND 19 OR (mode >> 12 = 10 AND size != length(target))"},
    {"inode {} has the wrong link count",
     "SELECT id FROM inodes WHERE links != CASE "
     "WHEN origin != 0 THEN 1 "
     "WHEN mode >> 12 != 4 THEN (SELECT count(*) FROM entries WHERE inode = id) "
     "WHEN links = 0 THEN 0 "
     "ELSE 2 + (SELECT count(*) FROM entries e WHERE e.parent = id AND type = 4) END"},
    {"directory {} has the wrong number of names",
     "SELECT id FROM inodes WHERE mode >> 12 = 4 AND "
     "(SELECT count(*) FROM entries WHERE inode = id) != (id != 1 AND links > 0)"},
    {"directory {} has the wrong parent",
     "SELECT id FROM entries e JOIN inodes i ON id = inode WHERE mode >> 12 = 4 AND i.parent != e.parent"},
    {"inode {} has an entry, but is missing or of another type",
     "SELECT inode FROM entries WHERE type IS NOT (SELECT mode >> 12 FROM inodes WHERE id = inode)"},
    {"inode {} holds entries, but is missing, removed or no directory",
     "SELECT DISTINCT parent FROM entries e WHERE NOT EXISTS "
     "(SELECT 1 FROM inodes WHERE id = e.parent AND mode >> 12 = 4 AND links > 0)"},
    {"inode {} has a name that no file can have",
     "SELECT inode FROM entries WHERE typeof(name) != 'blob' OR length(name) NOT BETWEEN 1 AND 255 OR "
     "instr(name, x'2f') OR instr(name, x'00') OR name IN (x'2e', x'2e2e')"},
    {"inode {} is wrong about having xattrs",
     "SELECT id FROM inodes WHERE has_xattrs != EXISTS (SELECT 1 FROM xattrs WHERE inode = id)"},
    {"inode {} is wrong about having a policy",
     "SELECT id FROM inodes WHERE has_own_policy != EXISTS (SELECT 1 FROM policies WHERE inode = id)"},
    {"inode {} has xattrs or a policy, but is missing",
     "SELECT inode FROM (SELECT inode FROM xattrs UNION ALL SELECT inode FROM policies) "
     "WHERE inode NOT IN (SELECT id FROM inodes)"},
    {"inode {} has the wrong count of stored bytes",
     "SELECT id FROM inodes i WHERE stored_bytes != (SELECT total(mirrored_bytes + coded_bytes + "
     "reserved_bytes) "
     "FROM objects WHERE inode = i.id)"},
    {"object {} belongs to no regular file",
     "SELECT id FROM objects WHERE 8 IS NOT (SELECT mode >> 12 FROM inodes i WHERE i.id = inode)"},
    {"object {} has extents, but is missing",
     "SELECT DISTINCT object FROM extents WHERE object NOT IN (SELECT id FROM objects)"},
    {"object {} has an extent of no layer, or outside itself",
     "SELECT object FROM extents WHERE layer NOT IN (0, 1) OR start < 0 OR length <= 0 OR start + length > "
     "8388608"},
    {"stripe {} has shards or losses, but is missing",
     "SELECT stripe FROM (SELECT stripe FROM shards UNION ALL SELECT stripe FROM losses) "
     "WHERE stripe NOT IN (SELECT id FROM stripes)"},
    {"stripe {} has a map of frames, but is missing or says that it has none",
     "SELECT stripe FROM frame_maps WHERE stripe NOT IN (SELECT id FROM stripes WHERE has_frames AND kind IN "
     "(2, 3))"},
    {"stripe {} has no valid kind or geometry",
     "SELECT id FROM stripes WHERE kind NOT BETWEEN 0 AND 4 OR (kind NOT IN (2, 4) AND k != 1)"},
    {"stripe {} is listed as a column or a group, and is none",
     "SELECT id FROM (SELECT id, 3 AS listed FROM columns UNION ALL SELECT id, 4 FROM groups UNION ALL "
     "SELECT parity_group, 4 FROM columns WHERE parity_group != 0) l "
     "WHERE listed IS NOT (SELECT kind FROM stripes s WHERE s.id = l.id)"},
    {"stripe {} is a column or a group, and is not listed as it is",
     "SELECT id FROM stripes s WHERE (kind = 3 AND live_bytes > 0 AND m > 0 AND m = redundancy AND id NOT IN "
     "(SELECT id FROM columns)) OR "
     "(kind = 4 AND NOT EXISTS (SELECT 1 FROM groups g WHERE g.id = s.id AND g.m = s.m AND blocks = "
     "shard_blocks AND "
     "has_dead = EXISTS (SELECT 1 FROM columns c JOIN stripes USING (id) WHERE parity_group = g.id AND "
     "live_bytes = 0)))"},
    {"column {} is in a group, and still has copies",
     "SELECT stripe FROM columns JOIN shards ON stripe = id WHERE parity_group != 0 AND shard != 0"},
    {"stripe {} is dead, but would never be freed",
     "SELECT id FROM stripes WHERE live_bytes = 0 AND untidy != 1 AND id NOT IN (SELECT id FROM columns "
     "WHERE parity_group != 0)"},
    {"inode {} is a shadow that no old version has, or has a name",
     "SELECT id FROM inodes i WHERE origin != 0 AND (mode >> 12 != 8 OR EXISTS (SELECT 1 FROM entries WHERE "
     "inode = i.id) OR "
     "NOT EXISTS (SELECT 1 FROM old_inodes o WHERE died = i.born AND o.id = i.origin AND shadow = i.id))"},
    {"an old version of inode {} lacks its shadow",
     "SELECT id FROM old_inodes o WHERE shadow != 0 AND NOT EXISTS "
     "(SELECT 1 FROM inodes i WHERE i.id = shadow AND i.origin = o.id AND i.born = died)"},
    {"object {} is a shadow's, and has an extent that is cached or unwritten",
     "SELECT o.id FROM objects o JOIN inodes i ON i.id = inode WHERE origin != 0 AND cached_bytes + "
     "reserved_bytes != 0"},
    {"a snapshot sees two versions of inode {}",
     "SELECT id FROM (SELECT id, born, max(died) OVER (PARTITION BY id ORDER BY died ROWS BETWEEN UNBOUNDED "
     "PRECEDING AND 1 PRECEDING) AS earlier "
     "FROM old_inodes) WHERE born < earlier UNION SELECT id FROM old_inodes o JOIN inodes i USING (id) WHERE "
     "i.born < o.died"},
    {"a snapshot sees one name twice in directory {}",
     "SELECT o.parent FROM old_entries o JOIN entries e USING (parent, name) WHERE e.born < o.died UNION "
     "SELECT parent FROM (SELECT parent, born, lag(died) OVER (PARTITION BY parent, name ORDER BY died) AS "
     "earlier FROM old_entries) WHERE born < earlier"},
    {"inode {} had an entry of another type",
     "SELECT inode FROM old_entries JOIN (SELECT id, mode FROM inodes UNION ALL SELECT id, mode FROM "
     "old_inodes) ON id = inode WHERE type != mode >> 12"},
    // A deleted snapshot counts until it has been freed.
    {"inode {} has an old version, entry, xattr or extent that no snapshot sees",
     "SELECT id FROM (SELECT id, born, died FROM old_inodes WHERE shadow = 0 UNION ALL SELECT parent, born, "
     "died FROM old_entries "
     "UNION ALL SELECT inode, born, died FROM old_xattrs UNION ALL SELECT origin, e.born, i.born FROM inodes "
     "i "
     "JOIN objects o ON o.inode = i.id JOIN extents e ON object = o.id WHERE origin != 0) h "
     "WHERE NOT EXISTS (SELECT 1 FROM snapshots s WHERE s.id > h.born AND s.id <= h.died) AND NOT EXISTS "
     "(SELECT 1 FROM snapshots s WHERE deleted AND s.id <= h.died)"},
    {"snapshot {} has the name or the time of another",
     "SELECT max(id) FROM snapshots WHERE NOT deleted GROUP BY name HAVING count(*) > 1 UNION "
     "SELECT max(id) FROM snapshots WHERE NOT deleted GROUP BY stamp HAVING count(*) > 1"},
};
static_assert(kObjectBytes == 8388608 && kHighestCompression == 19);

void check_ids(Tables& catalog, CheckReport& report) {
  constexpr std::pair<Account, const char*> kHighest[] = {
      {Account::kLastInode, "SELECT max(id) FROM inodes"},
      {Account::kLastEntry, "SELECT max(cookie) FROM entries"},
      {Account::kLastObject, "SELECT max(id) FROM objects"},
      {Account::kLastStripe, "SELECT max(id) FROM stripes"},
      {Account::kLastGeneration, "SELECT max(generation) FROM objects"},
      {Account::kLastJob, "SELECT max(id) FROM jobs"},
      {Account::kLastInode, "SELECT max(id) FROM old_inodes"},
      {Account::kLastSnapshot,
       "SELECT max(id) FROM (SELECT id FROM snapshots UNION ALL SELECT born FROM inodes UNION ALL SELECT "
       "born FROM entries UNION ALL SELECT born FROM xattrs UNION ALL SELECT born FROM extents)"}};
  for (const auto& [account, sql] : kHighest) {
    const uint64_t highest = catalog.database().value<uint64_t>(sql).value_or(0);
    if (highest <= catalog.ledger().get(account)) continue;
    report.add(ProblemKind::kInconsistent,
               fmt::format("the ledger's {} is {}, but {} is in use", account_name(account),
                           catalog.ledger().get(account), highest));
  }
}

// The rules give each directory one name, in its parent; so all is reachable unless parents form a
// cycle. A walk may stop at a lower id, since a cycle is found from its lowest.
void check_cycles(Tables& catalog, CheckReport& report) {
  for (Rows rows = catalog.database().query(
           "SELECT id, parent FROM inodes WHERE mode >> 12 = 4 AND links > 0 AND id != 1 AND parent >= id");
       rows.next();) {
    const auto directory = rows.get<InodeId>();
    auto at = rows.get<InodeId>();
    for (uint64_t steps = 0; at > directory && steps < report.inodes; ++steps) {
      const Inode* above = catalog.inodes().find(at);
      at = above != nullptr ? above->parent : InodeId{};
    }
    if (at < directory) continue;
    report.add(ProblemKind::kInconsistent,
               fmt::format("directory {} cannot be reached: its parents form a cycle", number(directory)));
  }
}

}  // namespace

void check_rows(Tables& catalog, CheckReport& report) {
  Database& database = catalog.database();
  report.inodes = database.value<uint64_t>("SELECT count(*) FROM inodes").value_or(0);
  for (const std::string& line : database.column<std::string>("PRAGMA integrity_check")) {
    if (line != "ok") report.add(ProblemKind::kInconsistent, "SQLite: " + line);
  }
  for (const RowRule& rule : kRowRules) {
    for (Rows rows = database.query(rule.sql); rows.next();)
      report.add(ProblemKind::kInconsistent, fmt::format(fmt::runtime(rule.complaint), rows.get<uint64_t>()));
  }
  check_ids(catalog, report);
  check_cycles(catalog, report);
  check_quotas(catalog, report);
  if (const auto orphans = database.value<uint64_t>("SELECT count(*) FROM inodes WHERE links = 0");
      orphans > 0)
    report.note(fmt::format("{} deleted files wait for the next mount to free them{}", *orphans,
                            catalog.snapshots().all().empty() ? "" : ", or to pass them to snapshots"));
}

}  // namespace terrace
