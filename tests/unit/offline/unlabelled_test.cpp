#include "tests/catch.h"
#include "tests/unit/offline/fixture.h"

namespace terrace::test {
namespace {

struct PoolLosingLabels {
  PoolLosingLabels() { give_to_us(pool); }

  void lose_labels(const std::vector<size_t>& disks, bool garble = false) {
    for (const size_t disk : disks) {
      for (const char* name : {kProposedLabelFile, kSettledLabelFile}) {
        const DiskFile file{TestPool::disk(disk), name};
        garble ? flip(pool, file, 50) : erase(pool, file);
      }
    }
  }

  void require_whole(Discovery discovery) {
    const uint64_t changes = changes_to_disks(pool);
    const Exported exported(pool, std::move(discovery));
    INFO(exported.log);
    CHECK(differences(exported.files(), files) == kNoPaths);
    CHECK(exported.report.complete());
    CHECK(changes_to_disks(pool) == changes);
    CHECK(exported.log.find("has lost its label") != std::string::npos);
  }

  TestPool pool;
  FileBytes files = fill_all_tiers(pool);
};

}  // namespace

TEST_CASE_METHOD(PoolLosingLabels, "export reads more members without labels than the redundancy covers") {
  const size_t first = GENERATE(1, 2, 3);
  lose_labels({first, first + 1}, GENERATE(false, true));
  SECTION("at their own paths") {}
  SECTION("at each other's") {
    for (const size_t disk : {first, first + 1}) pool.disks.unplug(TestPool::disk(disk));
    pool.disks.plug(TestPool::disk(first), TestPool::disk(first + 1));
    pool.disks.plug(TestPool::disk(first + 1), TestPool::disk(first));
  }
  require_whole(pool.discover());
}

TEST_CASE_METHOD(PoolLosingLabels, "export needs no label at all") {
  lose_labels({1, 2, 3, 4});
  require_whole({});
}

TEST_CASE_METHOD(PoolLosingLabels, "members without labels make no quorum") {
  lose_labels({2, 3, 4});
  CHECK_FALSE(Exported(pool).report.catalog_is_current);
}

TEST_CASE_METHOD(PoolLosingLabels, "an old member's replica yields to a newer one without a label") {
  const std::string old = files_starting(pool, kReplicaFile).front().disk;
  pool.disks.unplug(old);
  pool.open();
  pool.rename("hot", "renamed");
  files["renamed"] = files.extract("hot").mapped();
  pool.close();
  for (size_t disk = 1; disk <= 4; ++disk) {
    if (TestPool::disk(disk) != old) lose_labels({disk});
  }
  pool.disks.plug(old);
  require_whole(pool.discover());
}

TEST_CASE_METHOD(PoolLosingLabels, "with no labels, a named directory that cannot be read is a shortfall") {
  lose_labels({1, 2, 3, 4});
  pool.disks.unplug(TestPool::disk(GENERATE(1, 2, 3, 4)));
  const Exported exported(pool, {});
  CHECK(differences(exported.files(), files) == kNoPaths);
  REQUIRE(exported.shortfalls.size() == 1);
  CHECK(exported.shortfalls.front().what.find("is not read") != std::string::npos);
}

TEST_CASE_METHOD(PoolLosingLabels, "a blank directory, or one with another pool's shards, is not read") {
  lose_labels({2});
  pool.disks.add("/disk3", 64 * kMiB);
  Discovery discovery = pool.discover();
  ++discovery.roster.pool;
  add_unlabelled(pool.environment, pool.paths(), discovery);
  CHECK(discovery.present.size() == 2);
}

TEST_CASE_METHOD(PoolLosingLabels, "a member without labels that is in use is refused") {
  lose_labels({2});
  const auto held = pool.disks.open("/disk2");
  REQUIRE(held->try_lock());
  CHECK_THROWS_WITH(Exported(pool), Catch::Matchers::Matches(".*'/disk2' is already mounted.*"));
}

}  // namespace terrace::test
