#include "tests/catch.h"
#include "tests/unit/offline/fixture.h"
#include "tiering/jobs/snapshotter.h"
#include "tiering/pool/policy_admin.h"

namespace terrace::test {

TEST_CASE("check finds each way in which a catalog's history can contradict itself") {
  const std::pair<const char*, const char*> contradictions[] = {
      {"SELECT 1", nullptr},
      {"UPDATE old_inodes SET shadow = 0", "is a shadow that no old version has"},
      {"UPDATE old_inodes SET shadow = 1 WHERE shadow = 0", "lacks its shadow"},
      {"UPDATE inodes SET born = 0 WHERE id = 1", "sees two versions of inode 1"},
      {"UPDATE entries SET born = 0", "sees one name twice"},
      {"UPDATE old_entries SET type = 4", "had an entry of another type"},
      {"UPDATE old_entries SET born = 1", "that no snapshot sees"},
      {"UPDATE extents SET born = 1", "that no snapshot sees"},
      {"UPDATE snapshots SET name = x'61'", "has the name or the time of another"},
      {"UPDATE held_sums SET bytes = bytes + 1", "are miscounted by 1"},
      {"UPDATE held_sums SET row_count = row_count + 2", "are miscounted by 2"},
      {"DELETE FROM ledger WHERE account = 'held_rows'", "held_rows"},
      {"UPDATE ledger SET value = 1 WHERE account = 'last_snapshot'", "last_snapshot"},
      {"UPDATE inodes SET target = zeroblob(801) WHERE id = 1", "long_links"},
      {"DELETE FROM ledger WHERE account = 'held_bytes'", "held_bytes"}};
  for (const auto& [sql, complaint] : contradictions) {
    TestPool pool;
    pool.write("file", "old");
    pool.pool().snapshotter().take("first", false);
    pool.remove("file");
    pool.pool().finish_erasing();
    pool.write("file", "new");
    pool.pool().snapshotter().take("second", false);
    corrupt_catalog(pool, sql);
    const std::string problems = joined(check(pool).problems);
    INFO(sql << "\n" << problems);
    CHECK((complaint == nullptr ? problems.empty() : problems.find(complaint) != std::string::npos));
  }
}

TEST_CASE("export copies what a snapshot holds inside a directory that it leaves out") {
  TestPool pool;
  pool.make_directory("older");
  pool.write("older/file", "old");
  for (const char* directory : {"out", "out/in"}) pool.make_directory(directory);
  pool.rename("older", "out/in/below");
  pool.write("out/cache", "in no snapshot");
  pool.write("beside", "named");
  const InodeId directory = pool.find("out/in");
  const InodeId lone = pool.write("out/lone", "alone");
  for (const InodeId kept : {directory, lone, pool.find("beside")})
    set_policy(pool.pool(), kept, {.snapshots = true});
  const bool without_root = GENERATE(false, true);
  set_policy(pool.pool(), without_root ? kRootInode : pool.find("out"), {.snapshots = false});
  pool.settle();
  pool.pool().snapshotter().take("first", false);
  pool.write("out/in/below/file", "new");
  pool.remove("out/lone");
  pool.settle();
  give_to_us(pool);

  const Exported exported(pool, pool.discover(), "first");
  INFO(exported.log);
  const auto found = [](InodeId inode) { return fmt::format("lost+found/inode-{}", number(inode)); };
  const FileBytes held = {
      {"beside", "named"}, {found(directory) + "/below/file", "old"}, {found(lone), "alone"}};
  CHECK(exported.files() == held);
  CHECK(exported.report.complete());
}

}  // namespace terrace::test
