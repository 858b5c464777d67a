#include <unistd.h>

#include "tests/catch.h"
#include "tests/unit/offline/fixture.h"
#include "tiering/jobs/snapshotter.h"
#include "tiering/pool/disk_admin.h"

namespace terrace::test {
namespace {

// A pool whose salvage copies hold just `files`. What a test does after that, they lack.
struct AgingPool {
  AgingPool() {
    give_to_us(pool);
    pool.open();
    pool.tree().change(pool.make_directory("renews the salvage copies"),
                       {.uid = ::geteuid(), .gid = ::getegid()});
    pool.reopen();
    salvage_copy = load(pool, {"/disk1", kSalvageFile});
  }

  void leave_only_the_salvage_copy() {
    pool.settle();
    pool.close();
    for (const DiskFile& file : files_starting(pool, "catalog/")) erase(pool, file);
    store(pool, {"/disk2", kSalvageFile}, salvage_copy);
  }

  TestPool pool;
  FileBytes files = fill_all_tiers(pool);
  std::string salvage_copy;
};

std::string lost_name(InodeId inode) { return fmt::format("lost+found/inode-{}", number(inode)); }

}  // namespace

TEST_CASE_METHOD(AgingPool, "with only a salvage copy, export finds data that has moved since") {
  const DiskFile old_place = shards_of(pool, "hot").at(0);
  pool.run(JobKind::kDemote);
  SECTION("to coded stripes") {}
  SECTION("to another member") {
    pool.wait_for(replace_disk(pool.pool(), DiskId{1}, pool.new_disk(64 * kMiB), {}, false).job);
  }
  SECTION("to narrower stripes") { pool.wait_for(remove_disk(pool.pool(), DiskId{1}).job); }
  leave_only_the_salvage_copy();
  REQUIRE(files_starting(pool, old_place.name).empty());
  pool.disks.unplug("/disk3");

  const Exported exported(pool);
  INFO(exported.log);
  CHECK(differences(exported.files(), files) == kNoPaths);
  CHECK(exported.report.complete());
  CHECK_FALSE(exported.report.catalog_is_current);
}

TEST_CASE_METHOD(AgingPool, "with only a salvage copy, a snapshot's data is found where it has moved") {
  pool.pool().snapshotter().take("old", false);
  pool.write("hot", "newer than the snapshot", 100);
  pool.reopen();
  salvage_copy = load(pool, {"/disk1", kSalvageFile});
  const DiskFile old_place = shards_of(pool, "hot").at(0);
  pool.run(JobKind::kDemote);
  leave_only_the_salvage_copy();
  REQUIRE(files_starting(pool, old_place.name).empty());

  const Exported exported(pool, pool.discover(), "old");
  INFO(exported.log);
  CHECK(differences(exported.files(), files) == kNoPaths);
  CHECK_FALSE(exported.report.catalog_is_current);
}

TEST_CASE_METHOD(AgingPool, "the salvage copy of an unmount knows what has just passed to a snapshot") {
  pool.pool().snapshotter().take("old", false);
  pool.remove("hot");
  pool.reopen();
  salvage_copy = load(pool, {"/disk1", kSalvageFile});
  pool.run(JobKind::kDemote);
  leave_only_the_salvage_copy();

  const Exported exported(pool, pool.discover(), "old");
  INFO(exported.log);
  CHECK(differences(exported.files(), files) == kNoPaths);
}

TEST_CASE_METHOD(AgingPool, "a file that has changed since the catalog is reported, with both versions") {
  pool.write("d/cold", "patch", 1000);
  pool.write("d/small3", "far away", 9 * kMiB);
  pool.sync();
  pool.write("d/cold", "PA", 1000);
  files["d/cold.terrace-newer"] = pool.read("d/cold");
  files["d/small3.terrace-newer"] = pool.read("d/small3");
  leave_only_the_salvage_copy();
  const Exported exported(pool);
  INFO(exported.log);
  CHECK(differences(exported.files(), files) == kNoPaths);
  CHECK(exported.listed(ShortfallKind::kChanged) == Paths{"d/cold", "d/small3"});
  CHECK(exported.shortfalls.size() == 2);
}

TEST_CASE_METHOD(AgingPool, "later bytes never stand in for those of the catalog's version") {
  pool.write("hot", "patch", 1000);
  pool.sync();
  pool.run(JobKind::kDemote);
  files["hot.terrace-newer"] = pool.read("hot");
  files["hot.terrace-partial"] = std::string(files["hot"].size(), '\0');
  files.erase("hot");
  leave_only_the_salvage_copy();
  const Exported exported(pool);
  INFO(exported.log);
  CHECK(differences(exported.files(), files) == kNoPaths);
  CHECK(exported.listed(ShortfallKind::kPartial) == Paths{"hot"});
  CHECK(exported.listed(ShortfallKind::kChanged) == Paths{"hot"});
}

TEST_CASE_METHOD(AgingPool, "a file that got its first name after the catalog goes to lost+found") {
  const InodeId file = pool.tree().make_nameless(kRootInode, {.mode = S_IFREG | 0644}).id;
  pool.tree().write(file, 0, bytes_of("before"));
  pool.sync();
  pool.idle(std::chrono::hours(25));
  REQUIRE(load(pool, {"/disk1", kSalvageFile}) != salvage_copy);
  salvage_copy = load(pool, {"/disk1", kSalvageFile});
  pool.tree().write(file, 6, bytes_of(" and after"));
  pool.tree().link(file, kRootInode, "named");
  pool.sync();
  files[lost_name(file)] = "before and after";
  leave_only_the_salvage_copy();
  const Exported exported(pool);
  INFO(exported.log);
  CHECK(differences(exported.files(), files) == kNoPaths);
}

TEST_CASE_METHOD(AgingPool, "files newer than the catalog go to lost+found") {
  const std::string bytes = pattern(77, 9 * kMiB);
  files[lost_name(pool.write("d/coded later", bytes))] = bytes;
  pool.sync();
  pool.run(JobKind::kDemote, "d/coded later");
  pool.write("new", "first draft");
  pool.sync();
  files[lost_name(pool.write("new", "final"))] = "final draft";
  leave_only_the_salvage_copy();
  pool.disks.unplug("/disk4");
  const Exported exported(pool);
  INFO(exported.log);
  CHECK(differences(exported.files(), files) == kNoPaths);
  CHECK(exported.listed(ShortfallKind::kNameless).size() == 2);
}

TEST_CASE("bytes that were cut off or deleted before the catalog do not come back") {
  TestPool pool;
  pool.write("deleted", "gone");
  pool.write("cut", "gone");
  pool.write("kept", "here");
  pool.sync();
  pool.remove("deleted");
  pool.tree().change(pool.find("cut"), {.size = 0});
  give_to_us(pool);
  pool.open();
  pool.close();
  for (const DiskFile& file : files_starting(pool, kReplicaFile)) erase(pool, file);
  const Exported exported(pool);
  CHECK(exported.files() == FileBytes{{"cut", ""}, {"kept", "here"}});
  CHECK(exported.report.complete());
}

TEST_CASE_METHOD(AgingPool, "export takes the newest catalog that it can read") {
  pool.close();
  const std::vector<DiskFile> replica = files_starting(pool, kReplicaFile);
  const std::string old_database = load(pool, replica.at(0));
  const std::string old_log = load(pool, replica.at(1));
  pool.open();
  pool.rename("hot", "renamed");
  pool.close();
  FileBytes renamed = files;
  renamed["renamed"] = renamed.extract("hot").mapped();

  SECTION("a salvage copy, if the replicas have lost a page") {
    for (const DiskFile& file : {replica.at(0), replica.at(2)}) flip(pool, file, page_offset(4));
    CHECK(differences(Exported(pool).files(), renamed) == kNoPaths);
  }
  SECTION("an old replica, if the salvage copies have too") {
    for (const DiskFile& file : files_starting(pool, kSalvageFile)) flip(pool, file, page_offset(4));
    erase(pool, replica.at(2));
    store(pool, replica.at(0), old_database);
    store(pool, replica.at(1), old_log);
    const Exported exported(pool);
    CHECK(differences(exported.files(), files) == kNoPaths);
    CHECK(exported.log.find("using the catalog replica on") != std::string::npos);
  }
  SECTION("a damaged one, if there is no other") {
    pool.open();
    const auto page = pool.catalog().transact([](Transaction& txn) {
      return txn.tables().database().value<uint32_t>(
          "SELECT rootpage FROM sqlite_schema WHERE name = 'jobs'");
    });
    pool.close();
    for (const DiskFile& file : files_starting(pool, "catalog/")) {
      if (file.name != kWalFile) flip(pool, file, page_offset(page.value_or(1)));
    }
    CHECK(differences(Exported(pool).files(), renamed) == kNoPaths);
  }
}

TEST_CASE_METHOD(AgingPool, "with no catalog at all, every file's bytes reach lost+found") {
  FileBytes nameless;
  for (const auto& [path, bytes] : files) nameless[lost_name(pool.find(path))] = bytes;
  pool.close();
  for (const DiskFile& file : files_starting(pool, "catalog/")) erase(pool, file);
  const Exported exported(pool);
  CHECK(differences(exported.files(), nameless) == kNoPaths);
  CHECK_FALSE(exported.report.complete());
}

}  // namespace terrace::test
