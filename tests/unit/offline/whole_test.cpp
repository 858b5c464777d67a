// `check` and `export` with whole files.
#include "tests/pool/films.h"
#include "tests/unit/offline/fixture.h"
#include "tiering/base/text.h"

namespace terrace::test {
namespace {

FileBytes contents_of(Films& films, const std::vector<std::string>& paths) {
  FileBytes files;
  for (const std::string& path : paths) files[path] = films.pool.read(path);
  return files;
}

TEST_CASE("one disk alone gives its whole files, with their names") {
  Films films({.sizes = equal_disks(5)}, 12);
  const std::string home = TestPool::disk(disks_with_replica(films.pool, false).front());
  const FileBytes own = contents_of(films, films.by_home().at(home));
  give_to_us(films.pool);
  films.pool.open();
  films.pool.close();
  for (const std::string& disk : films.pool.paths()) {
    if (disk != home) films.pool.disks.unplug(disk);
  }
  const Exported exported(films.pool);
  CHECK(differences(exported.files(), own) == kNoPaths);
  CHECK(exported.listed(ShortfallKind::kFailed).size() == films.paths.size() - own.size());
}

TEST_CASE("export decodes a lost home through groups that no catalog knows") {
  Films films({.sizes = equal_disks(7), .hot_disks = 2}, 4);
  const FileBytes early = contents_of(films, films.paths);
  give_to_us(films.pool);
  films.pool.open();
  films.pool.reopen();
  for (int i = 0; i < 8; ++i) films.add(700 * kKiB);
  films.rest();
  const std::string home = films.home_of(films.paths.front());
  films.pool.crash();
  for (const std::string& disk : {home, TestPool::disk(1), TestPool::disk(2)}) films.pool.disks.unplug(disk);
  const Exported exported(films.pool);
  FileBytes found = exported.files();
  CHECK(std::erase_if(found, [&](const auto& file) { return !early.contains(file.first); }) == 8);
  CHECK(differences(found, early) == kNoPaths);
  CHECK(exported.listed(ShortfallKind::kNameless).size() == 8);
}

TEST_CASE("check finds damaged columns and parity, and the files that they take with them") {
  Films films({.sizes = equal_disks(4)}, 6);
  const std::vector<std::string> paths = films.by_home().at("/disk1");
  films.pool.close();
  REQUIRE(check(films.pool).sound());
  zero_block(films.pool, 4, "shards/", 1);
  CHECK(check(films.pool, false).sound());
  CHECK(std::cmp_equal(check(films.pool).count(ProblemKind::kCovered),
                       std::ranges::count(files_starting(films.pool, "shards/"), "/disk4", &DiskFile::disk)));
  delete_files(films.pool, 1, "shards/");
  const std::string problems = joined(check(films.pool).problems);
  for (const std::string& path : films.paths)
    CHECK((problems.find(quote(path)) != std::string::npos) == (std::ranges::count(paths, path) != 0));
}

TEST_CASE("check finds groups that contradict their columns") {
  const std::string sql =
      GENERATE("DELETE FROM columns WHERE id = (SELECT min(id) FROM columns)", "UPDATE columns SET place = 0",
               "UPDATE groups SET has_dead = 1", "DELETE FROM groups", "UPDATE columns SET parity_group = id",
               "UPDATE stripes SET shard_blocks = 1 WHERE kind = 4");
  Films films({.sizes = equal_disks(4)}, 6);
  corrupt_catalog(films.pool, sql);
  CAPTURE(sql);
  CHECK(check(films.pool).count(ProblemKind::kInconsistent) != 0);
}

}  // namespace
}  // namespace terrace::test
