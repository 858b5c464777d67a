// Members that stay, but rot, fill up, turn read-only or hang.
#include <thread>
#include <utility>

#include "tests/pool/helpers.h"
#include "tiering/offline/check.h"

namespace terrace::test {

TEST_CASE("reads go on with one member's shards deleted, and the shards come back") {
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  const size_t disk = GENERATE(1, 2, 3, 4);
  pool.close();
  delete_files(pool, disk, "shards/");
  pool.open();
  CHECK(library.intact());
  pool.settle();
  CHECK(pool.health().state == PoolState::kHealthy);
  library.require_to_outlive(1);
}

TEST_CASE("a read heals the rot that it meets, and the count outlives a remount") {
  TestPool pool;
  Library library(pool);
  library.add("file", 3 * kMiB);
  pool.run(JobKind::kDemote);
  pool.close();
  zero_block(pool, 2, "shards/", 3);
  pool.open();
  CHECK(library.intact());
  pool.settle();
  pool.reopen();
  CHECK(disk_health(pool, 2).checksum_errors > 0);
  CHECK(disk_health(pool, 1).checksum_errors == 0);
  // Reads do not meet parity.
  pool.run(JobKind::kScrub);
  CHECK(mentions(pool.run(JobKind::kScrub).message, "no damage"));
  library.require_to_outlive(1);
}

TEST_CASE("bad blocks on different disks are rebuilt, each from the others") {
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  pool.close();
  for (size_t disk = 1; disk <= 4; ++disk) zero_block(pool, disk, "shards/", disk);
  pool.open();
  CHECK(library.intact());
  CHECK(mentions(pool.run(JobKind::kScrub).message, "verified"));
  CHECK(mentions(pool.run(JobKind::kScrub).message, "no damage"));
  library.require_to_outlive(1);
}

TEST_CASE("a scrub does not call stripes beyond repair that only await the healer", "[bulk]") {
  TestPool pool;
  Library library(pool);
  library.add("file", 60 * kMiB);
  pool.run(JobKind::kDemote);
  pool.close();
  for (size_t disk = 1; disk <= 4; ++disk) zero_block(pool, disk, "shards/", disk);
  pool.open();
  pool.settle();
  // A program meets the rot while the scrub does, and reports it when it has been repaired.
  bool has_read = false;
  pool.disks.before_call = [&](const SimCall& call) {
    if (call.name.starts_with("shards/") && call.kind == SimCallKind::kWrite &&
        !std::exchange(has_read, true))
      CHECK(library.intact());
  };
  CHECK(mentions(pool.run(JobKind::kScrub).message, "repaired"));
  pool.disks.before_call = nullptr;
  CHECK(has_read);
  library.require_to_outlive(1);
}

TEST_CASE("rot beyond the redundancy gives EIO, and names the file until it is deleted") {
  TestPool pool;
  Library library(pool);
  library.add("victim", 100 * kKiB);
  pool.run(JobKind::kDemote);
  pool.close();
  for (size_t disk = 1; disk <= 4; ++disk) zero_block(pool, disk, "shards/", 2);
  pool.open();
  library.add("bystander", 100 * kKiB);
  CHECK(library.unreadable() == std::vector<std::string>{"victim"});
  CHECK(errno_of([&] { pool.run(JobKind::kScrub); }) == EIO);
  pool.reopen();
  CHECK(pool.health().state == PoolState::kDamaged);
  CHECK(pool.health().damaged.paths == std::vector<std::string>{"victim"});
  library.remove("victim");
  pool.run(JobKind::kScrub);
  CHECK(pool.health().state == PoolState::kHealthy);
}

TEST_CASE("a cached copy rescues coded data that rot has destroyed") {
  TestPool pool;
  Library library(pool);
  library.add("file", 100 * kKiB);
  pool.run(JobKind::kDemote);
  const uint64_t coded_stripe =
      pool.catalog().transact([](Transaction& txn) { return txn.ledger().get(Account::kLastStripe); });
  pool.run(JobKind::kPromote);
  for (size_t disk = 1; disk <= 4; ++disk)
    zero_block(pool, disk, fmt::format("shards/0/{:x}.", coded_stripe), 2);
  CHECK(mentions(pool.run(JobKind::kScrub).message, "verified"));
  CHECK(pool.health().state == PoolState::kHealthy);
  pool.run(JobKind::kDemote);
  library.require_to_outlive(1);
}

TEST_CASE("the loss of a cached copy beside mirrored data does not fail a scrub") {
  TestPool pool;
  Library library(pool);
  library.add("cached", 20 * kKiB);
  library.add("mirrored", 20 * kKiB);
  pool.sync();
  pool.run(JobKind::kDestage, "cached");
  pool.settle();
  REQUIRE(where(pool, "cached").cached_bytes != 0);
  delete_files(pool, GENERATE(1, 2, 3, 4), "shards/");
  CHECK(mentions(pool.run(JobKind::kScrub).message, "verified"));
  CHECK(stripes_by(pool.catalog(), &StripeTable::with_losses, {}, 1).empty());
  library.require_to_outlive(1);
}

TEST_CASE("scrub obeys its rate limit, and carries on after a restart") {
  TestPool pool;
  Library library(pool);
  library.add("file", 24 * kMiB);
  pool.run(JobKind::kDemote);
  configure(pool, Setting::kScrubRate, "1M");
  const uint64_t read_before = total_traffic(pool).shard_bytes_read;
  const JobId job = start_job(pool.pool(), {.kind = JobKind::kScrub});
  pool.idle(std::chrono::seconds(5));
  pool.idle(std::chrono::seconds(5));
  const uint64_t in_ten_seconds = total_traffic(pool).shard_bytes_read - read_before;
  CHECK(in_ten_seconds > 8 * kMiB);
  CHECK(in_ten_seconds < 12 * kMiB);
  pool.crash();
  pool.open();
  CHECK(pool.wait_for(job).state == JobState::kDone);
  CHECK(ratio(total_traffic(pool).shard_bytes_read - read_before, pool.shard_bytes()) ==
        Approx(1.05).margin(0.06));
}

TEST_CASE("a damaged catalog replica is repaired by the mount, and the error is counted") {
  const bool crashed = GENERATE(false, true);
  const std::string damage = GENERATE("deleted", "truncated", "zeroed page", "log deleted");
  CAPTURE(crashed, damage);
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  for (int i = 0; i < 400; ++i) library.add(fmt::format("a file with a long name, number {}", i), 0);
  pool.reopen();
  library.add("last", 10);
  pool.sync();
  const size_t disk = disks_with_replica(pool).front();
  crashed ? pool.crash() : pool.close();
  if (damage == "deleted") delete_files(pool, disk, "catalog/catalog.db");
  if (damage == "log deleted") delete_files(pool, disk, kWalFile);
  pool.disks.tamper(TestPool::disk(disk), [&](SimDevice& device) {
    if (damage == "truncated") device.names.find(kReplicaFile)->truncate(5000);
    if (damage == "zeroed page") device.names.find(kReplicaFile)->punch(5 * kPageBytes, kPageBytes);
  });
  pool.open();
  pool.settle();
  CHECK(disk_health(pool, disk).checksum_errors > 0);
  CHECK(pool.health().state == PoolState::kHealthy);
  CHECK(mentions(pool.run(JobKind::kScrub).message, "no damage"));
  library.require_to_outlive(1);
}

TEST_CASE("a catalog page that missed its write is not believed") {
  TestPool pool;
  Library library(pool);
  library.add("file", 100);
  const std::string stale = TestPool::disk(disks_with_replica(pool).at(GENERATE(0, 1)));
  pool.close();
  const SimNodePtr old = pool.disks.inspect(stale).names.find(kReplicaFile);
  pool.open();
  library.add("file", 5000);
  pool.close();
  pool.disks.tamper(stale, [&](SimDevice& device) { device.names.change("", kReplicaFile, old); });
  pool.open();
  CHECK(library.intact());
}

TEST_CASE("a member that turns read-only or full is named, and keeps its data readable") {
  const bool full = GENERATE(false, true);
  const bool has_replica = GENERATE(false, true);
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  const size_t disk = disks_with_replica(pool, has_replica).front();
  pool.disks.set_faults(TestPool::disk(disk), {.read_only = !full, .foreign_bytes = full ? 64 * kMiB : 0});
  library.add_some_of_each("later ");
  for (int i = 0; i < 2000; ++i) library.add(fmt::format("file{}", i), 0);
  pool.settle();
  CHECK(where(pool).redundancy == 1);
  CHECK(disks_with_replica(pool).size() == 2);
  CHECK(disk_health(pool, disk).state == (full ? "online" : "read-only"));
  CHECK(mentions(pool.health().findings.front().problem, TestPool::disk(disk)));
  pool.reopen();
  library.require_to_outlive(1);
}

TEST_CASE("with too little room for its redundancy, a write gets ENOSPC and no less protection") {
  TestPool pool({.sizes = equal_disks(2)});
  Library library(pool);
  library.add("kept", kMiB);
  library.add("doomed", kMiB);
  pool.settle();
  pool.disks.set_faults("/disk2", {.foreign_bytes = 64 * kMiB});
  pool.idle(std::chrono::seconds(1));
  CHECK(errno_of([&] { pool.write("kept", "x"); }) == ENOSPC);
  library.remove("doomed");
  pool.settle();
  CHECK(pool.health().failures_tolerated == 1);
  CHECK(library.intact());
}

TEST_CASE("with no room anywhere to restore a replica, changes get ENOSPC until there is") {
  TestPool pool({.sizes = equal_disks(2)});
  Library library(pool);
  library.add_some_of_each();
  pool.reopen();
  library.add("last", 10);
  pool.sync();
  pool.crash();
  for (const char* file : {kWalFile, kSalvageFile})
    pool.disks.tamper("/disk1", [&](SimDevice& device) { device.names.change(file, "", nullptr); });
  pool.disks.set_faults("/disk1", {.foreign_bytes = 64 * kMiB});
  pool.open();
  CHECK(library.intact());
  CHECK(errno_of([&] { pool.write("new", "x"); }) == ENOSPC);
  pool.disks.set_faults("/disk1", {});
  pool.idle(std::chrono::seconds(3));
  library.add("new", 1);
  pool.settle();
  CHECK(pool.health().state == PoolState::kHealthy);
}

TEST_CASE("a slow replica is waited for, unless another has taken its place", "[threads]") {
  TestPool pool({.sizes = equal_disks(3), .execution = Execution::kThreads});
  pool.settle();
  const std::string slow = TestPool::disk(disks_with_replica(pool).front());
  const std::string spare = TestPool::disk(disks_with_replica(pool, false).front());
  for (const std::string& path : {slow, spare}) pool.disks.set_faults(path, {.hangs = true});
  std::jthread waker([&] {
    std::this_thread::sleep_for(4 * pool.environment.stalled_after);
    for (const std::string& path : {slow, spare}) pool.disks.set_faults(path, {});
  });
  pool.tree().sync(pool.make_directory("name"));
  CHECK(disks_with_replica(pool).size() == 2);
}

TEST_CASE("a disk that gives only errors is failed, though its label still opens, and is taken back") {
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  pool.disks.set_faults("/disk3", {.read_errors = 1000});
  CHECK(library.intact());
  CHECK(disk_health(pool, 3).state == "failed");
  pool.disks.set_faults("/disk3", {});
  pool.idle(std::chrono::seconds(10));
  CHECK(pool.health().state == PoolState::kHealthy);
}

TEST_CASE("shards that died while their member was read-only are deleted once it can be written") {
  TestPool pool;
  pool.write("file", pattern(1, 2 * kMiB));
  pool.run(JobKind::kDemote);
  pool.settle();
  pool.disks.set_faults("/disk3", {.read_only = true});
  pool.remove("file");
  pool.settle();
  CHECK(pool.shard_bytes("/disk3") > 0);
  pool.disks.set_faults("/disk3", {});
  pool.idle(std::chrono::seconds(10));
  CHECK(pool.shard_bytes() == 0);
}

TEST_CASE("a member whose label cannot be written does not cost an epoch for each commit") {
  TestPool pool;
  pool.disks.before_call = [](const SimCall& call) {
    if (call.disk == "/disk4" && call.kind == SimCallKind::kWrite && !call.name.starts_with("shards"))
      fail(ENOSPC, "full");
  };
  pool.reopen();
  const uint64_t epoch = pool.members().roster()->epoch;
  for (int i = 0; i < 10; ++i, pool.step()) pool.tree().sync(pool.write("file", "x"));
  CHECK(pool.members().roster()->epoch == epoch);
  CHECK(disk_health(pool, 4).state == "read-only");
  CHECK(mentions(pool.health().findings.at(0).problem, "its filesystem is full"));
  pool.disks.set_faults("/disk4", {.read_only = true});
  CHECK(mentions(pool.health().findings.at(0).command, "disk replace"));
}

TEST_CASE("a directory that cannot be listed does not keep other members from being swept") {
  const std::string unlistable = GENERATE(as<std::string>{}, "shards", "shards/0", "catalog");
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  pool.close();
  delete_files(pool, 4, "shards/");
  pool.disks.before_call = [&](const SimCall& call) {
    if (call.disk == "/disk1" && call.kind != SimCallKind::kSyncDirectory && call.name == unlistable)
      fail(EUCLEAN, "bad");
  };
  pool.open();
  pool.settle();
  pool.disks.before_call = nullptr;
  library.require_to_outlive(1);
}

TEST_CASE("a disk with no room for its label does not lower protection") {
  TestPool pool({.sizes = equal_disks(2)});
  pool.write("file", "old");
  pool.close();
  pool.disks.before_call = [](const SimCall& call) {
    if (call.disk == "/disk2" && call.kind == SimCallKind::kWrite && call.name.starts_with("terrace.label"))
      fail(ENOSPC, "full");
  };
  pool.open();
  CHECK(errno_of([&] { pool.step(); }) == ENOSPC);
  CHECK(errno_of([&] { pool.write("file", "new"); }) == ENOSPC);
  CHECK(pool.read("file") == "old");
  pool.disks.before_call = nullptr;
  pool.idle(std::chrono::seconds(30));
  pool.tree().sync(pool.write("file", "new"));
  CHECK(where(pool).redundancy == 1);
}

TEST_CASE("while a member hangs, reads, fsyncs and status go on without it", "[threads]") {
  const bool has_replica = GENERATE(false, true);
  TestPool pool({.execution = Execution::kThreads});
  Library library(pool);
  library.add_some_of_each();
  const size_t disk = disks_with_replica(pool, has_replica).front();
  pool.reopen();
  pool.disks.set_faults(TestPool::disk(disk), {.hangs = true});
  CHECK(library.intact());
  library.add("new", 600 * kKiB);
  pool.sync();
  std::this_thread::sleep_for(2 * pool.environment.stalled_after);
  // Had any of that waited for the disk, it would count as failed by now.
  CHECK(disk_health(pool, disk).state == "online");
  CHECK(mentions(disk_health(pool, disk).note, "slow"));
  pool.disks.set_faults(TestPool::disk(disk), {});
  pool.settle();
  library.require_to_outlive(1);
}

TEST_CASE("a repair whose sync has failed is written again, although it reads as sound") {
  TestPool pool({.sizes = equal_disks(2)});
  Library library(pool);
  library.add("file", 100 * kKiB);
  pool.run(JobKind::kDemote);
  const std::string path = shard_path(
      {pool.first_stripe("file")->id, pool.first_stripe("file")->shards[0].disk == DiskId{1} ? 0U : 1U});
  zero_block(pool, 1, path, 3);
  pool.disks.before_call = [&](const SimCall& call) {
    if (call.disk == "/disk1" && call.kind == SimCallKind::kSync && call.name == path)
      pool.disks.set_faults("/disk1", {.write_errors = 1000});
  };
  CHECK(errno_of([&] { pool.run(JobKind::kScrub); }) == EIO);
  pool.disks.before_call = nullptr;
  pool.disks.set_faults("/disk1", {});
  pool.idle(std::chrono::minutes(11));
  pool.run(JobKind::kScrub);
  pool.settle();
  pool.crash();
  CHECK(check_pool(pool.environment, pool.discover(), {.read_data = true}).sound());
}

}  // namespace terrace::test
