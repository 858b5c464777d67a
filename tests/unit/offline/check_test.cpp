#include <sys/stat.h>

#include "tests/catch.h"
#include "tests/unit/offline/fixture.h"
#include "tiering/pool/disk_admin.h"

namespace terrace::test {
namespace {

bool mentions(const std::vector<std::string>& lines, std::string_view words) {
  return joined(lines).find(words) != std::string::npos;
}

void require_only(const CheckReport& report, ProblemKind kind, std::string_view words) {
  INFO(joined(report.problems));
  REQUIRE(mentions(report.problems, words));
  REQUIRE(report.count(kind) == report.problems.size());
}

void require_noted(const CheckReport& report, std::string_view words) {
  REQUIRE_THAT(joined(report.problems), Catch::Matchers::Equals(""));
  INFO(joined(report.notes));
  REQUIRE(mentions(report.notes, words));
}

struct Contradiction {
  const char* sql;
  const char* complaint;
};

// Inode 2 is "d". The kinds of stripe are 0 mirrored, 1 cached and 2 coded.
constexpr Contradiction kContradictions[] = {
    {"UPDATE inodes SET parent = 2 WHERE id = 1", "the root, inode 1, is missing"},
    {"UPDATE policies SET redundancy = NULL", "has no redundancy"},
    {"UPDATE inodes SET mode = 420 WHERE id = 3", "inode 3 has no valid type"},
    {"UPDATE inodes SET links = 2 WHERE id = 3", "inode 3 has the wrong link count"},
    {"UPDATE inodes SET links = 3 WHERE id = 2", "inode 2 has the wrong link count"},
    {"DELETE FROM entries WHERE inode = 3", "inode 3 has the wrong link count"},
    {"DELETE FROM entries WHERE inode = 2", "directory 2 has the wrong number of names"},
    {"UPDATE inodes SET parent = 3 WHERE id = 2", "directory 2 has the wrong parent"},
    {"UPDATE inodes SET parent = 2, links = 3 WHERE id = 2; UPDATE inodes SET links = 2 WHERE id = 1;"
     "UPDATE entries SET parent = 2 WHERE inode = 2",
     "directory 2 cannot be reached"},
    {"UPDATE entries SET type = 10 WHERE inode = 3", "inode 3 has an entry, but"},
    {"DELETE FROM inodes WHERE id = 3", "inode 3 has an entry, but"},
    {"UPDATE entries SET parent = 4 WHERE inode = 3", "inode 4 holds entries"},
    {"UPDATE entries SET name = x'612f62' WHERE inode = 3", "inode 3 has a name that"},
    {"UPDATE entries SET name = x'610062' WHERE inode = 3", "inode 3 has a name that"},
    {"UPDATE inodes SET has_xattrs = 1 WHERE id = 3", "inode 3 is wrong about having xattrs"},
    {"INSERT INTO policies (inode, redundancy) VALUES (3, 1)", "inode 3 is wrong about having a policy"},
    {"INSERT INTO xattrs VALUES (999, x'61', x'', 0)", "inode 999 has xattrs or a policy"},
    {"UPDATE inodes SET stored_bytes = 1 WHERE id = 3", "inode 3 has the wrong count of stored"},
    {"UPDATE inodes SET size = size - 1 WHERE id = 3", "beyond the end of its file"},
    {"UPDATE ledger SET value = 2 WHERE account = 'last_inode'", "last_inode is 2"},
    {"UPDATE ledger SET value = 2 WHERE account = 'last_entry'", "last_entry is 2"},
    {"UPDATE ledger SET value = 2 WHERE account = 'last_object'", "last_object is 2"},
    {"UPDATE ledger SET value = 1 WHERE account = 'last_stripe'", "last_stripe is 1"},
    {"UPDATE ledger SET value = 1 WHERE account = 'last_generation'", "last_generation is 1"},
    {"INSERT INTO jobs (id, kind) VALUES (999, 0)", "last_job"},
    {"UPDATE objects SET inode = 2 WHERE id = 1", "object 1 belongs to no regular file"},
    {"DELETE FROM objects WHERE id = 1", "object 1 has extents, but is missing"},
    {"UPDATE objects SET coded_bytes = coded_bytes + 1 WHERE id = 1", "object 1 has sums"},
    {"INSERT INTO objects VALUES (0, 3, 7, 0, 0, 0, 0, 0, 0, 0, NULL, NULL)", "object 0 is empty"},
    {"UPDATE extents SET start = start + 8388600 WHERE object = 1", "outside itself"},
    {"INSERT INTO extents VALUES (1, 0, 5, 5, 0, 0, 0, 0)", "overlaps the one before"},
    {"UPDATE extents SET stripe = 999 WHERE object = 1", "in a stripe that is missing"},
    {"UPDATE extents SET position = 1 << 40 WHERE object = 1", "lies outside its stripe"},
    {"UPDATE extents SET position = 40 WHERE object = 2", "two extents share"},
    {"UPDATE extents SET layer = 1 WHERE object = 1", "wrong kind of stripe"},
    {"UPDATE extents SET copies = 1 WHERE copies = 3", "has the wrong copies"},
    {"UPDATE extents SET start = start + 1 WHERE layer = 1", "copy of bytes that are not coded"},
    {"UPDATE stripes SET k = 0 WHERE kind = 2", "has no valid geometry"},
    {"UPDATE stripes SET kind = 1 WHERE kind = 2", "no valid kind"},
    {"UPDATE stripes SET primary_bytes = 1 WHERE kind = 2", "has sums that its extents"},
    {"UPDATE stripes SET live_bytes = 0 WHERE kind = 2", "would never be freed"},
    {"INSERT INTO shards (stripe, shard, disk, bytes, damaged) VALUES (999, 0, 1, 0, 0)",
     "stripe 999 has shards"},
    {"UPDATE shards SET disk = 9 WHERE shard = 3", "is on no member"},
    {"DELETE FROM shards WHERE shard = 3", "is on no member"},
    {"UPDATE shards SET disk = 1 WHERE shard >= 2", "two shards on one member"},
    {"INSERT INTO ledger VALUES ('disk_bytes', 77, 5)", "disk_bytes[77] is 5"},
    {"PRAGMA writable_schema = ON; UPDATE sqlite_schema SET sql = "
     "'CREATE INDEX entries_by_inode ON entries (type)' WHERE name = 'entries_by_inode'",
     "SQLite: "},
};

}  // namespace

TEST_CASE("check finds a pool with every tier sound, and changes nothing") {
  TestPool pool;
  const FileBytes files = fill_all_tiers(pool);
  pool.tree().allocate(pool.find("hot"), 1, 0, 9 * kMiB);
  pool.tree().link(pool.find("hot"), pool.find("d"), "link");
  pool.tree().set_xattr(pool.find("d"), "user.a", "b", XattrMode::kEither);
  pool.close();
  const uint64_t changes = changes_to_disks(pool);
  const CheckReport report = check(pool);
  CHECK_THAT(joined(report.problems) + joined(report.notes), Catch::Matchers::Equals(""));
  CHECK(report.inodes == files.size() + 2);
  CHECK(report.verified_bytes > 1'500'000);
  CHECK(check(pool, false).verified_bytes == 0);
  CHECK(changes_to_disks(pool) == changes);
}

TEST_CASE("check finds each way in which a catalog can contradict itself") {
  for (const Contradiction& one : kContradictions) {
    TestPool pool;
    fill_all_tiers(pool);
    corrupt_catalog(pool, one.sql);
    const CheckReport report = check(pool);
    INFO(one.sql << "\n" << joined(report.problems));
    CHECK(mentions(report.problems, one.complaint));
    CHECK(report.count(ProblemKind::kInconsistent) > 0);
  }
}

TEST_CASE("check recomputes every total of the ledger") {
  TestPool pool;
  fill_all_tiers(pool);
  std::string sql;
  std::vector<std::string> names;
  for (auto at = static_cast<uint8_t>(kFirstTotal); at <= static_cast<uint8_t>(kLastTotal); ++at) {
    sql += fmt::format("INSERT OR REPLACE INTO ledger VALUES ('{}', 0, 7);",
                       names.emplace_back(account_name(Account{at})));
  }
  corrupt_catalog(pool, sql);
  const CheckReport report = check(pool, false);
  for (const std::string& name : names)
    require_only(report, ProblemKind::kInconsistent, "'s " + name + "[0] is 7");
}

TEST_CASE("two shards in one domain are a problem unless a change of domain explains them") {
  TestPool pool;
  fill_all_tiers(pool);
  set_disk(pool.pool(), DiskId{1}, {.domain = "shelf"});
  pool.settle();
  SECTION("without one") {
    pool.catalog().change_roster(
        [](Roster& roster) { roster.members.at(1).slot = roster.members.at(0).slot; });
    start_job(pool.pool(), {.kind = JobKind::kRebalance});
    pool.close();
    require_only(check(pool), ProblemKind::kInconsistent, "two shards in one failure domain");
  }
  SECTION("with one") {
    set_disk(pool.pool(), DiskId{2}, {.domain = "shelf"});
    pool.close();
    require_noted(check(pool), "until a rebalance has ended");
  }
}

TEST_CASE("check tells damage that the redundancy covers from lost data") {
  const std::string path = GENERATE("hot", "d/cold");
  TestPool pool;
  fill_all_tiers(pool);
  const std::vector<DiskFile> shards = shards_of(pool, path);
  pool.close();
  SECTION("missing") {
    erase(pool, shards[0]);
    require_only(check(pool, false), ProblemKind::kCovered, "is missing");
    erase(pool, shards[1]);
    require_only(check(pool, false), ProblemKind::kDataLost, "'" + path + "' cannot be read whole");
  }
  SECTION("cut short") {
    store(pool, shards[0], load(pool, shards[0]).substr(0, 9000));
    require_only(check(pool, false), ProblemKind::kCovered, "is cut short");
  }
  SECTION("a bad header") {
    flip(pool, shards.back(), 100);
    require_only(check(pool), ProblemKind::kCovered, "has bad blocks");
  }
  SECTION("rotten") {
    flip(pool, shards[0], 5 * kBlockBytes);
    flip(pool, shards[1], 6 * kBlockBytes);
    CHECK(check(pool, false).sound());
    require_only(check(pool), ProblemKind::kCovered, "has bad blocks");
    flip(pool, shards[1], 5 * kBlockBytes);
    require_only(check(pool), ProblemKind::kDataLost, "'" + path + "' cannot be read whole");
  }
}

TEST_CASE("a file whose cached copy survives is not called lost") {
  TestPool pool;
  fill_all_tiers(pool);
  const std::vector<DiskFile> shards = shards_of(pool, "d/cached");
  pool.close();
  for (const DiskFile& shard : shards) erase(pool, shard);
  require_only(check(pool), ProblemKind::kCovered, "is missing");
}

TEST_CASE("check finds damage to the catalog's replicas") {
  TestPool pool;
  fill_all_tiers(pool);
  pool.close();
  const std::vector<DiskFile> logs = files_starting(pool, kWalFile);
  const DiskFile first{logs.at(0).disk, kReplicaFile};
  SECTION("a bad page") {
    flip(pool, first, page_offset(5));
    require_only(check(pool, false), ProblemKind::kCovered, "1 copies of catalog pages");
    flip(pool, {logs.at(1).disk, kReplicaFile}, page_offset(5));
    require_only(check(pool, false), ProblemKind::kDataLost, "page 5");
  }
  SECTION("no log") {
    erase(pool, logs[0]);
    require_only(check(pool, false), ProblemKind::kCovered, "has no sound log");
  }
  SECTION("no database") {
    erase(pool, first);
    require_only(check(pool, false), ProblemKind::kCovered, "is missing, unreadable");
    erase(pool, {logs.at(1).disk, kReplicaFile});
    require_only(check(pool, false), ProblemKind::kDataLost, "terrace export");
  }
  SECTION("a log that lacks commits") {
    pool.open();
    const std::string old = load(pool, logs[0]);
    for (const char* name : {"a", "b"}) {
      pool.make_directory(name);
      pool.sync();
    }
    pool.crash();
    store(pool, logs[0], old);
    require_only(check(pool, false), ProblemKind::kCovered, "lacks 2 commits");
  }
}

TEST_CASE("what a crash or an absent member leaves is a note") {
  TestPool pool;
  fill_all_tiers(pool);
  SECTION("an orphan") {
    REQUIRE(pool.tree().lookup(kRootInode, "hot"));
    pool.remove("hot");
    pool.sync();
    pool.crash();
    require_noted(check(pool), "1 deleted files");
  }
  SECTION("a dead stripe") {
    pool.remove("hot");
    pool.sync();
    pool.crash();
    require_noted(check(pool), "dead stripes");
  }
  SECTION("a shard that is flagged") {
    const DiskFile shard = shards_of(pool, "d/cold").at(3);
    corrupt_catalog(pool, "UPDATE shards SET damaged = 1 WHERE shard = 3");
    erase(pool, shard);
    require_noted(check(pool), "known to be damaged");
  }
  SECTION("a replica one commit behind") {
    const DiskFile log = files_starting(pool, kWalFile).at(0);
    const std::string old = load(pool, log);
    pool.make_directory("a");
    pool.sync();
    pool.crash();
    store(pool, log, old);
    require_noted(check(pool), "one commit behind");
  }
  SECTION("strays") {
    pool.close();
    for (const char* name : {"notes.txt", "catalog/image.new", "shards/0/fff.0", "shards/0/x"})
      store(pool, {"/disk1", name}, "x");
    require_noted(check(pool), "'/disk1' has 4 stray files");
  }
  SECTION("a torn label, and a bad salvage copy") {
    pool.close();
    flip(pool, {"/disk2", kProposedLabelFile}, 40);
    flip(pool, {"/disk3", kSalvageFile}, page_offset(7));
    require_noted(check(pool), "'/disk2' has only one of its two labels");
    require_noted(check(pool), "'/disk3' is of no use: page 7");
  }
  SECTION("members away, but only within the redundancy") {
    pool.close();
    pool.disks.unplug("/disk1");
    require_noted(check(pool), "'/disk1' is away");
    pool.disks.unplug("/disk4");
    require_only(check(pool), ProblemKind::kDataLost, "2 failure domains are away");
  }
}

TEST_CASE("a power cut at any write of a destage leaves nothing that check calls a problem") {
  for (uint64_t changes = 0;; ++changes) {
    TestPool pool({.seed = changes});
    pool.write("a", pattern(1, 50'000));
    pool.disks.cut_power_in(changes);
    try {
      pool.sync();
      pool.run(JobKind::kDestage);
      pool.settle();
      pool.close();
    } catch (const Error&) {
      REQUIRE_FALSE(pool.disks.has_power());
    }
    const bool was_cut = !pool.disks.has_power();
    pool.crash();
    INFO("cut after " << changes);
    CHECK_THAT(joined(check(pool).problems), Catch::Matchers::Equals(""));
    if (!was_cut) break;
  }
}

TEST_CASE("a report counts the lines that it has no room for") {
  CheckReport report;
  for (uint64_t i = 0; i < CheckReport::kMaxLines + 5; ++i) report.add(ProblemKind::kCovered, "x");
  report.add(ProblemKind::kDataLost, "y");
  CHECK(report.problems.back() == "lost: y");
  CHECK(report.unlisted_lines == 5);
  CHECK(report.count(ProblemKind::kCovered) == CheckReport::kMaxLines + 5);
}

}  // namespace terrace::test
