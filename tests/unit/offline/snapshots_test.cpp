#include "tests/catch.h"
#include "tests/unit/offline/fixture.h"
#include "tiering/jobs/snapshotter.h"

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
      {"UPDATE ledger SET value = 1 WHERE account = 'last_snapshot'", "last_snapshot"},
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

}  // namespace terrace::test
