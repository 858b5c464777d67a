// Members that are away, come back, or come back changed.
#include <utility>

#include "tests/pool/helpers.h"

namespace terrace::test {

TEST_CASE("every file outlives any m disks") {
  const uint32_t redundancy = GENERATE(1, 2, 3);
  TestPool pool({.sizes = equal_disks(5), .redundancy = redundancy});
  Library library(pool);
  library.add_some_of_each();
  library.require_to_outlive(redundancy);
}

TEST_CASE("an empty directory in a disk's place is missing, and stays empty") {
  const bool while_mounted = GENERATE(false, true);
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  if (!while_mounted) pool.close();
  pool.disks.add("/disk1", 64 * kMiB);
  if (!while_mounted) pool.open();
  library.add_some_of_each("later ");
  pool.settle();
  CHECK(library.intact());
  CHECK(pool.health().state == PoolState::kDegraded);
  CHECK(pool.health().failures_tolerated == 0);
  CHECK(pool.health().findings.front().command == "terrace disk replace /mnt 1 NEW-DISK");
  CHECK(where(pool, "coded/large").disks_away == std::vector<std::string>{"/disk1"});
  CHECK(disk_health(pool, 1).state == (while_mounted ? "failed" : "missing"));
  pool.close();
  CHECK(pool.disks.inspect("/disk1").names.all().empty());
}

TEST_CASE("a member whose files are all deleted under the mount is written no more") {
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  delete_files(pool, 2, "");
  library.add_some_of_each("later ");
  pool.settle();
  CHECK(disk_health(pool, 2).state == "missing");
  CHECK(pool.shard_bytes("/disk2") == 0);
  CHECK(library.intact());
}

TEST_CASE(
    "beyond the redundancy the pool is read-only, lists every name, and is well once the disks return") {
  const bool while_mounted = GENERATE(false, true);
  TestPool pool({.sizes = equal_disks(5)});
  Library library(pool);
  library.add_some_of_each();
  const std::vector<size_t> away = {disks_with_replica(pool).front(),
                                    disks_with_replica(pool, false).front()};
  if (!while_mounted) pool.close();
  for (const size_t disk : away) pool.disks.unplug(TestPool::disk(disk));
  const uint64_t changes = total_traffic(pool).changes;
  if (!while_mounted) pool.open();

  const Health health = pool.health();
  CHECK(health.state == PoolState::kDamaged);
  CHECK(pool.list("coded").size() == 9);
  CHECK(!health.damaged.paths.empty());
  CHECK(health.damaged.paths == library.unreadable());
  CHECK(health.damaged.paths.size() < 20);
  CHECK(errno_of([&] { pool.write("new", "x"); }) == EROFS);
  CHECK(errno_of([&] { pool.remove("coded/large"); }) == EROFS);
  pool.idle(std::chrono::hours(2));
  CHECK(total_traffic(pool).changes == changes);

  for (const size_t disk : away) pool.disks.plug(TestPool::disk(disk));
  pool.settle();
  library.add("new", 100);
  CHECK(library.intact());
  CHECK(pool.health().state == PoolState::kHealthy);
}

TEST_CASE("a file whose last writes cannot be stored is all data to one who copies it out") {
  TestPool pool;
  const InodeId file = pool.write("file", "buffered", 100'000);
  for (const char* path : {"/disk1", "/disk2"}) pool.disks.set_faults(path, {.read_only = true});
  pool.pool().watch_members();
  REQUIRE_FALSE(pool.catalog().writable());
  CHECK(pool.tree().seek(file, 5, true) == 5);
  CHECK(pool.tree().seek(file, 5, false) == 100'008);
  CHECK(pool.read(file, 100'000) == "buffered");
}

TEST_CASE("with no catalog replica left the mount is refused") {
  TestPool pool({.sizes = equal_disks(5)});
  const std::vector<size_t> replicas = disks_with_replica(pool);
  pool.close();
  for (const size_t disk : replicas) pool.disks.unplug(TestPool::disk(disk));
  CHECK(mentions(message_of([&] { pool.open({.degraded = true}); }), "terrace export"));
}

TEST_CASE("a disk that missed overwrites, renames and deletions catches up, and then another may fail") {
  const size_t count = GENERATE(2, 4);
  const bool while_mounted = GENERATE(false, true);
  TestPool pool({.sizes = equal_disks(count)});
  Library library(pool);
  library.add_some_of_each();
  pool.write("old name", "x");
  pool.sync();
  pool.disks.unplug("/disk1");
  library.add("coded/large", 900 * kKiB);
  library.add("mirrored/small3", 77);
  library.remove("cached/large");
  pool.rename("old name", "new name");
  pool.settle();
  CHECK(where(pool, "coded/large").redundancy == (count == 2 ? 0 : 1));
  if (!while_mounted) pool.close();
  pool.disks.plug("/disk1");
  if (!while_mounted) pool.open();
  pool.settle();

  CHECK(pool.health().state == PoolState::kHealthy);
  CHECK(pool.health().failures_tolerated == 1);
  CHECK(pool.list("") == std::vector<std::string>{"cached", "coded", "mirrored", "new name"});
  CHECK(pool.shard_bytes() == [&] {
    uint64_t bytes = 0;
    for (const DiskLoad& disk : gather_stats(pool.pool()).disks) bytes += disk.hot_bytes + disk.coded_bytes;
    return bytes;
  }());
  library.require_to_outlive(1);
}

TEST_CASE("a disk that goes away during a move does not make the move lower protection") {
  const uint32_t redundancy = GENERATE(1, 2);
  const SimCallKind during = GENERATE(SimCallKind::kRead, SimCallKind::kWrite);
  TestPool pool({.sizes = equal_disks(redundancy + 1), .redundancy = redundancy});
  Library library(pool);
  library.add("file", 3 * kMiB);
  pool.reopen();
  bool unplugged = false;
  pool.disks.before_call = [&](const SimCall& call) {
    if (call.kind == during && call.name.starts_with("shards/") && !std::exchange(unplugged, true))
      pool.disks.unplug("/disk2");
  };
  CHECK(mentions(message_of([&] { pool.run(JobKind::kDemote); }), "too few disks"));
  pool.disks.before_call = nullptr;
  CHECK(where(pool).redundancy == redundancy);
  pool.disks.plug("/disk2");
  pool.settle();
  CHECK(ratio(pool.shard_bytes("/disk1"), 3 * kMiB) < 1.05);
  library.require_to_outlive(redundancy);
}

TEST_CASE("a scrub does not take an absent disk's data for lost") {
  TestPool pool;
  pool.make_directory("scratch");
  set_policy(pool.pool(), pool.find("scratch"), {.redundancy = 0U});
  Library library(pool);
  library.add_some_of_each("scratch/");
  const uint64_t cached = where(pool).cached_bytes;
  const std::string away = TestPool::disk(GENERATE(1, 2, 3, 4));
  pool.disks.unplug(away);
  CHECK(mentions(message_of([&] { pool.run(JobKind::kScrub); }), "without the disks that were away"));
  CHECK(pool.health().state == PoolState::kDamaged);
  pool.disks.plug(away);
  pool.settle();
  CHECK(pool.health().state == PoolState::kHealthy);
  CHECK(where(pool).cached_bytes == cached);
  CHECK(library.intact());
}

TEST_CASE("a scrub says that a disk was away, even if it is back, and does not fail for cached copies") {
  const bool returns = GENERATE(false, true);
  const std::string away = TestPool::disk(GENERATE(1, 2));
  TestPool pool({.sizes = equal_disks(2)});
  Library library(pool);
  for (const char* name : {"mirrored", "cached"}) library.add(name, 200 * kKiB);
  pool.run(JobKind::kDestage, "cached");
  pool.disks.unplug(away);
  const JobId job = start_job(pool.pool(), {.kind = JobKind::kScrub});
  while (pool.health().jobs.at(0).record.done_bytes == 0) pool.step();
  if (returns) {
    pool.disks.plug(away);
    pool.reopen();
  }
  const JobStatus status = pool.wait_for(job);
  CHECK(status.state == JobState::kDone);
  CHECK(mentions(status.message, returns ? "scrub again" : "was not verified"));
}

TEST_CASE("a pool that was mounted on read-only disks becomes writable with them") {
  const bool read_only_mount = GENERATE(false, true);
  TestPool pool({.sizes = equal_disks(3)});
  pool.close();
  for (const char* path : {"/disk1", "/disk2"}) pool.disks.set_faults(path, {.read_only = true});
  pool.open({.read_only = read_only_mount});
  CHECK(errno_of([&] { pool.write("file", "x"); }) == EROFS);
  for (const char* path : {"/disk1", "/disk2"}) pool.disks.set_faults(path, {});
  const uint64_t changes = total_traffic(pool).changes;
  pool.idle(std::chrono::seconds(5));
  CHECK(errno_of([&] { pool.write("file", "x"); }) == (read_only_mount ? EROFS : 0));
  CHECK((total_traffic(pool).changes == changes) == read_only_mount);
}

TEST_CASE("a member restored from an old backup yields to the newer catalog, and nothing is deleted") {
  const bool has_replica = GENERATE(true, false);
  const bool backup_while_mounted = GENERATE(false, true);
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  const std::string restored = TestPool::disk(disks_with_replica(pool, has_replica).front());
  if (!backup_while_mounted) pool.close();
  const SimNames backup = pool.disks.inspect(restored).names;
  if (!backup_while_mounted) pool.open();
  library.add_some_of_each("later ");
  library.remove("coded/large");
  pool.close();
  pool.disks.tamper(restored, [&](SimDevice& device) { device.names = backup; });
  pool.open();
  CHECK(library.intact());
  pool.settle();
  CHECK(pool.health().state == PoolState::kHealthy);
  library.require_to_outlive(1);
}

TEST_CASE("an old copy of a shard is repaired, even if it is as long as the new one") {
  TestPool pool({.sizes = equal_disks(2, kGiB)});
  Library library(pool);
  const auto add_synced = [&](int number) {
    library.add(std::to_string(number), 100);
    pool.sync();
  };
  for (int number = 0; number < 70; ++number) add_synced(number);
  const uint64_t length = pool.shard_bytes("/disk1");
  std::map<std::string, SimNode> backup;
  tamper_with(pool, 1, "",
              [&](SimDevice&, const std::string& name, SimNode& node) { backup.emplace(name, node); });
  add_synced(70);
  REQUIRE(pool.shard_bytes("/disk1") == length);
  pool.close();
  tamper_with(pool, 1, "", [&](SimDevice&, const std::string& name, SimNode& node) {
    if (backup.contains(name)) node = backup.at(name);
  });
  pool.open();
  pool.settle();
  library.require_to_outlive(1);
}

}  // namespace terrace::test
