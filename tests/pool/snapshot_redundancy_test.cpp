#include "tests/pool/snapshotting.h"

namespace terrace::test {
namespace {

uint64_t stored_at(TestPool& pool, uint32_t redundancy) {
  return pool.catalog()
      .transact([](Transaction& txn) { return stored_by_redundancy(txn.ledger()); })
      .at(redundancy);
}

}  // namespace

TEST_CASE("what snapshots hold follows a new redundancy, also if its file is gone") {
  TestPool pool;
  pool.make_directory("d");
  pool.write("d/gone", pattern(1, 50'000));
  pool.write("changed", pattern(2, 50'000));
  take_snapshot(pool);
  pool.remove("d/gone");
  pool.remove("d");
  pool.write("changed", pattern(3, 50'000));
  pool.sync();
  for (const uint32_t redundancy : {2U, 1U}) {
    set_policy(pool.pool(), kRootInode, {.redundancy = redundancy});
    pool.settle();
    CHECK(stored_at(pool, redundancy) == 150'000);
    CHECK(pool.members().roster()->redundancy == redundancy);
  }
}

TEST_CASE("a deleted file that has not yet passed to the snapshots follows a new redundancy too") {
  TestPool pool;
  const std::string old = pattern(1, 50'000);
  pool.write("open", old);
  const SnapshotId snapshot = take_snapshot(pool);
  const InodeId open = pool.tree().lookup(kRootInode, "open")->id;
  pool.remove("open");
  set_policy(pool.pool(), kRootInode, {.redundancy = 2});
  pool.settle();
  pool.tree().forget(open, 1);
  pool.settle();
  CHECK(gather_stats(pool.pool()).snapshot_bytes == old.size());
  CHECK(stored_at(pool, 2) == old.size());
  CHECK(read_then(pool, snapshot, "open") == old);
}

TEST_CASE("a deleted file does not follow a directory that it had left") {
  TestPool pool;
  pool.make_directory("inbox");
  pool.write("inbox/file", pattern(1, 50'000));
  take_snapshot(pool);
  pool.rename("inbox/file", "file");
  take_snapshot(pool);
  pool.remove("file");
  set_policy(pool.pool(), pool.find("inbox"), {.redundancy = 0});
  pool.settle();
  CHECK(pool.health().failures_tolerated == 1);
}

TEST_CASE("a deleted file follows the strongest directory in which a snapshot has it") {
  TestPool pool;
  pool.make_directory("a");
  pool.make_directory("b");
  const InodeId file = pool.write("a/file", pattern(1, 50'000));
  take_snapshot(pool);
  uint32_t least = 0;
  SECTION("the snapshot of its last one has gone") {
    pool.rename("a/file", "b/file");
    const SnapshotId second = take_snapshot(pool);
    pool.remove("b/file");
    pool.pool().finish_erasing();
    pool.pool().snapshotter().remove({second});
  }
  SECTION("it had several links") {
    least = 1;
    pool.tree().link(file, pool.find("b"), "link");
    pool.tree().forget(file, 1);
    take_snapshot(pool);
    pool.remove("b/link");
    pool.remove("a/file");
  }
  pool.settle();
  for (const uint32_t redundancy : {2U, 0U}) {
    set_policy(pool.pool(), pool.find("a"), {.redundancy = redundancy});
    pool.settle();
    CHECK(stored_at(pool, std::max(redundancy, least)) == 50'000);
  }
}

TEST_CASE("status does not blame a policy for the redundancy of what only snapshots hold") {
  TestPool pool;
  set_policy(pool.pool(), pool.write("file", pattern(1, 100'000)), {.redundancy = 0});
  take_snapshot(pool);
  pool.remove("file");
  pool.settle();
  const Finding finding = finding_about(pool, "at redundancy 0");
  CHECK(mentions(finding.problem, "that snapshots hold"));
  CHECK(finding.command.empty());
}

TEST_CASE("the refusal to remove a disk names the snapshots if only they need it") {
  TestPool pool({.sizes = equal_disks(3, 64 * kMiB)});
  set_policy(pool.pool(), pool.write("file", pattern(1, 100'000)), {.redundancy = 2});
  const SnapshotId snapshot = take_snapshot(pool);
  pool.remove("file");
  pool.settle();
  CHECK(mentions(message_of([&] { remove_disk(pool.pool(), DiskId{3}); }), "delete the snapshots"));
  pool.pool().snapshotter().remove({snapshot});
  pool.settle();
  CHECK_NOTHROW(remove_disk(pool.pool(), DiskId{3}));
}

TEST_CASE("a file that is deleted by way of a weaker directory gets back the redundancy of its own") {
  TestPool pool;
  for (const char* directory : {"photos", "photos/album", "trash"}) pool.make_directory(directory);
  set_policy(pool.pool(), pool.find("photos"), {.redundancy = 2});
  set_policy(pool.pool(), pool.find("trash"), {.redundancy = 0, .snapshots = GENERATE(false, true)});
  const InodeId file = pool.write("photos/album/file", pattern(1, 50'000));
  take_snapshot(pool);
  std::vector<std::string> in_trash = {"trash/file"};
  SECTION("moved") { pool.rename("photos/album/file", "trash/file"); }
  SECTION("linked") {
    pool.tree().link(file, pool.find("trash"), "file");
    pool.tree().forget(file, 1);
    pool.remove("photos/album/file");
  }
  SECTION("moved with its directory") {
    pool.rename("photos/album", "trash/album");
    in_trash = {"trash/album/file", "trash/album"};
  }
  pool.settle();
  REQUIRE(stored_at(pool, 0) == 50'000);
  take_snapshot(pool);
  for (const std::string& path : in_trash) pool.remove(path);
  pool.settle();
  CHECK(stored_at(pool, 2) == 50'000);
  CHECK(stored_at(pool, 0) == 0);
}

TEST_CASE("of its own policy, only a redundancy keeps a deleted directory from following") {
  TestPool pool;
  for (const char* directory : {"packed", "weak"}) pool.make_directory(directory);
  set_policy(pool.pool(), pool.find("packed"), {.compression = Compression{3}});
  set_policy(pool.pool(), pool.find("weak"), {.redundancy = 0});
  pool.write("packed/file", pattern(1, 50'000));
  pool.write("weak/file", pattern(2, 30'000));
  take_snapshot(pool);
  for (const char* path : {"packed/file", "packed", "weak/file", "weak"}) pool.remove(path);
  set_policy(pool.pool(), kRootInode, {.redundancy = 2});
  pool.settle();
  CHECK(stored_at(pool, 2) == 50'000);
  CHECK(stored_at(pool, 0) == 30'000);
}

TEST_CASE("what counts is whether a file had a redundancy of its own when it was deleted") {
  const bool keeps_its_own = GENERATE(false, true);
  TestPool pool;
  const InodeId file = pool.write("file", pattern(1, 50'000));
  if (!keeps_its_own) set_policy(pool.pool(), file, {.redundancy = 0});
  take_snapshot(pool);
  pool.tree().change(file, {.uid = 7});
  set_policy(pool.pool(), file,
             {.redundancy = keeps_its_own ? std::optional(3U) : std::optional<uint32_t>()});
  pool.remove("file");
  pool.pool().finish_erasing();
  set_policy(pool.pool(), kRootInode, {.redundancy = 2});
  pool.settle();
  CHECK(stored_at(pool, keeps_its_own ? 3 : 2) == 50'000);
}

TEST_CASE("a deleted file gets the higher of two raises that come together") {
  TestPool pool;
  for (const char* directory : {"a", "b"}) pool.make_directory(directory);
  const InodeId file = pool.write("a/file", pattern(1, 50'000));
  pool.tree().link(file, pool.find("b"), "link");
  pool.tree().forget(file, 1);
  take_snapshot(pool);
  for (const char* path : {"a/file", "b/link"}) pool.remove(path);
  pool.settle();
  set_policy(pool.pool(), pool.find("a"), {.redundancy = 3});
  set_policy(pool.pool(), pool.find("b"), {.redundancy = 2});
  pool.settle();
  CHECK(stored_at(pool, 3) == 50'000);
}

TEST_CASE("a file that is deleted before a raise has reached it is raised all the same") {
  TestPool pool;
  pool.make_directory("d");
  pool.write("d/file", pattern(1, 50'000));
  pool.pool().snapshotter().remove({take_snapshot(pool)});
  pool.settle();
  set_policy(pool.pool(), pool.find("d"), {.redundancy = 2});
  take_snapshot(pool);
  pool.remove("d/file");
  pool.settle();
  CHECK(stored_at(pool, 2) == 50'000);
}

TEST_CASE("a deleted directory raises nothing beyond the redundancy that the pool still has") {
  TestPool pool;
  pool.make_directory("vault");
  set_policy(pool.pool(), pool.find("vault"), {.redundancy = 3});
  pool.write("vault/file", pattern(1, 50'000));
  take_snapshot(pool);
  pool.make_directory("trash");
  set_policy(pool.pool(), pool.find("trash"), {.redundancy = 0});
  pool.rename("vault/file", "trash/file");
  pool.remove("vault");
  pool.settle();
  REQUIRE(pool.members().roster()->redundancy == 1);
  pool.remove("trash/file");
  pool.settle();
  CHECK(stored_at(pool, 1) == 50'000);
}

TEST_CASE("a raise ends although deleted directories have each been inside the other") {
  TestPool pool;
  for (const char* directory : {"a", "a/b"}) pool.make_directory(directory);
  pool.write("a/b/file", pattern(1, 50'000));
  take_snapshot(pool);
  pool.rename("a/b", "b");
  pool.rename("a", "b/a");
  take_snapshot(pool);
  for (const char* path : {"b/file", "b/a", "b"}) pool.remove(path);
  set_policy(pool.pool(), kRootInode, {.redundancy = 2});
  pool.settle();
  CHECK(stored_at(pool, 2) == 50'000);
}

}  // namespace terrace::test
