// Adding, removing and replacing disks.
#include <thread>

#include "tests/pool/helpers.h"

namespace terrace::test {
namespace {

std::map<std::string, std::set<std::string>> shard_files(TestPool& pool) {
  std::map<std::string, std::set<std::string>> files;
  for (const std::string& path : pool.paths()) {
    const SimDevice device = pool.disks.inspect(path);
    for (const auto& [name, node] : device.names.all()) {
      if (name.starts_with("shards/") && !node->is_directory()) files[path].insert(name);
    }
  }
  return files;
}

void fill_cold(TestPool& pool, Library& library, size_t files, size_t size) {
  for (size_t i = 0; i < files; ++i) library.add(fmt::format("file{}", i), size);
  pool.run(JobKind::kDemote);
}

}  // namespace

TEST_CASE("adding a disk moves the least possible, only onto it, and evens the disks out", "[bulk]") {
  TestPool pool({.sizes = equal_disks(5)});
  Library library(pool);
  fill_cold(pool, library, 10, 10 * kMiB);
  const auto before = shard_files(pool);
  const uint64_t written = total_traffic(pool).shard_bytes_written;
  finish(pool, add_disk(pool.pool(), {pool.new_disk(64 * kMiB)}, false));

  const uint64_t share = pool.shard_bytes() / 6;
  CHECK(ratio(total_traffic(pool).shard_bytes_written - written, share) < 1.05);
  for (const auto& [path, files] : shard_files(pool)) {
    CHECK(ratio(pool.shard_bytes(path), share) == Approx(1).margin(0.03));
    if (path != "/disk6") CHECK(std::ranges::includes(before.at(path), files));
  }
  CHECK(pool.run(JobKind::kRebalance).record.done_bytes < share / 25);

  SECTION("removing any disk then moves only its own shards") {
    const uint64_t own = pool.shard_bytes("/disk2");
    const uint64_t moved = total_traffic(pool).shard_bytes_written;
    CHECK(plan_removal(pool.pool(), DiskId{2}).recoded_bytes == 0);
    finish(pool, remove_disk(pool.pool(), DiskId{2}));
    CHECK(total_traffic(pool).shard_bytes_written - moved == own);
    CHECK(pool.disks.inspect("/disk2").names.all().empty());
    library.require_to_outlive(1);
  }
  SECTION("a restripe gains what status says") {
    const Health health = pool.health();
    CHECK(health.findings.front().command == "terrace rebalance --restripe /mnt");
    pool.run(JobKind::kRestripe);
    CHECK(ratio(pool.health().space.available_bytes - health.space.available_bytes,
                health.restripe_gain_bytes) == Approx(1).margin(0.2));
    CHECK(pool.health().restripe_gain_bytes == 0);
    CHECK(library.intact());
  }
}

TEST_CASE("a pool grows from two disks to twelve and shrinks back") {
  TestPool pool({.sizes = equal_disks(2)});
  Library library(pool);
  library.add_some_of_each();
  for (size_t disk = 3; disk <= 12; ++disk) {
    finish(pool, add_disk(pool.pool(), {pool.new_disk((24 + 8 * disk) * kMiB)}, false));
    library.add(fmt::format("with{}", disk), 2 * kMiB);
  }
  pool.run(JobKind::kRestripe);
  for (size_t disk = 1; disk <= 10; ++disk) {
    finish(pool, remove_disk(pool.pool(), DiskId{disk}));
    REQUIRE(pool.health().failures_tolerated == 1);
  }
  CHECK(errno_of([&] { remove_disk(pool.pool(), DiskId{11}); }) == EINVAL);
  library.require_to_outlive(1);
  const DiskChange added = add_disk(pool.pool(), {pool.new_disk(64 * kMiB)}, false);
  CHECK(added.disk == DiskId{13});
  CHECK(disk_health(pool, 13).record.slot == 1);
}

TEST_CASE("a live or dead disk that is removed or replaced can be wiped, and any m more lost") {
  const uint32_t redundancy = GENERATE(1, 2);
  const bool dead = GENERATE(false, true);
  const bool replaced = GENERATE(false, true);
  TestPool pool({.sizes = equal_disks(5), .redundancy = redundancy});
  Library library(pool);
  library.add_some_of_each();
  const InodeId open_and_deleted = pool.write("deleted", pattern(99, kMiB));
  pool.tree().lookup(kRootInode, "deleted");
  pool.remove("deleted");
  pool.sync();
  const size_t disk = disks_with_replica(pool).front();
  if (dead) pool.disks.unplug(TestPool::disk(disk));

  const DiskChange change = replaced
                                ? replace_disk(pool.pool(), DiskId{disk}, pool.new_disk(64 * kMiB), {}, false)
                                : remove_disk(pool.pool(), DiskId{disk});
  for (int i = 0; i < 10; ++i, pool.step()) library.add(fmt::format("meanwhile{}", i), 300 * kKiB);
  finish(pool, change);
  pool.disks.add(TestPool::disk(disk), 64 * kMiB);
  CHECK(pool.health().state == PoolState::kHealthy);
  CHECK(pool.health().failures_tolerated == redundancy);
  CHECK((pool.read(open_and_deleted) == pattern(99, kMiB)));
  library.require_to_outlive(redundancy);
}

TEST_CASE("a removal that cannot fit is refused up front, with the shortfall") {
  TestPool pool({.sizes = equal_disks(3, 32 * kMiB)});
  Library library(pool);
  fill_cold(pool, library, 4, 10 * kMiB);
  const RemovalPlan plan = plan_removal(pool.pool(), DiskId{3});
  CHECK(ratio(plan.shortfall_bytes, 12 * kMiB) == Approx(1).margin(0.15));
  CHECK(mentions(message_of([&] { remove_disk(pool.pool(), DiskId{3}); }),
                 std::to_string(plan.shortfall_bytes)));
  CHECK(disk_health(pool, 3).state == "online");

  pool.disks.unplug("/disk3");
  pool.idle(std::chrono::hours(2));
  CHECK(mentions(pool.health().findings.front().advice, "lack"));
  library.remove("file0");
  library.remove("file1");
  pool.settle();
  CHECK(disk_health(pool, 3).record.vacated);
  CHECK(library.intact());
}

TEST_CASE("after heal-after a missing disk's data is rebuilt on the others, and then another may fail") {
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  pool.disks.unplug("/disk2");
  pool.idle(std::chrono::minutes(55));
  CHECK(pool.health().failures_tolerated == 0);
  pool.idle(std::chrono::minutes(10));
  CHECK(pool.health().failures_tolerated == 1);
  CHECK(pool.health().findings.front().command == "terrace disk remove /mnt 2");
  pool.disks.unplug("/disk3");
  library.add("still writable", kMiB);
  pool.reopen();
  CHECK(library.intact());

  pool.disks.plug("/disk2");
  pool.disks.plug("/disk3");
  pool.settle();
  CHECK(pool.health().state == PoolState::kHealthy);
}

TEST_CASE("a rebuild takes the least protected stripes first, and stops if the disk returns") {
  TestPool pool({.sizes = equal_disks(5, 32 * kMiB), .redundancy = 2});
  Library library(pool);
  library.add("strong", 30 * kMiB);
  pool.make_directory("weak");
  set_policy(pool.pool(), pool.find("weak"), {.redundancy = 1});
  library.add("weak/file", 2 * kMiB);
  pool.run(JobKind::kDemote);
  pool.disks.unplug("/disk1");
  configure(pool, Setting::kHealAfter, "0");
  const auto is_on_first = [&](const std::string& path) {
    return std::ranges::count(where(pool, path).disks, "/disk1") != 0;
  };
  while (is_on_first("weak")) pool.step();
  CHECK(is_on_first("strong"));
  const JobId job = pool.health().jobs.at(0).record.id;
  pool.disks.plug("/disk1");
  CHECK(mentions(pool.wait_for(job).message, "is back"));
  CHECK(is_on_first("strong"));
}

TEST_CASE("a rebalance carries on after a crash from where it was", "[bulk]") {
  TestPool pool({.sizes = equal_disks(2, 256 * kMiB)});
  Library library(pool);
  fill_cold(pool, library, 20, 10 * kMiB);
  const uint64_t written = total_traffic(pool).shard_bytes_written;
  const DiskChange change = add_disk(pool.pool(), {pool.new_disk(256 * kMiB)}, false);
  while (pool.shard_bytes("/disk3") == 0) pool.step();
  REQUIRE(!pool.health().jobs.empty());
  pool.crash();
  pool.open();
  finish(pool, change);
  CHECK(ratio(total_traffic(pool).shard_bytes_written - written, pool.shard_bytes() / 3) ==
        Approx(1).margin(0.03));
  CHECK(library.intact());
}

TEST_CASE("a cancelled removal leaves the disk in use") {
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  const DiskChange change = remove_disk(pool.pool(), DiskId{1});
  CHECK(disk_health(pool, 1).state == "draining");
  cancel_job(pool.pool(), change.job);
  pool.reopen();
  CHECK(disk_health(pool, 1).state == "online");
  CHECK(pool.health().jobs.empty());
}

TEST_CASE("a disk that stalls and fails a read during a rebuild is not ejected, and the rebuild ends",
          "[threads]") {
  TestPool pool({.execution = Execution::kThreads});
  Library library(pool);
  fill_cold(pool, library, 4, 4 * kMiB);
  pool.close();
  pool.disks.unplug("/disk4");
  std::atomic<int> reads = 0;
  pool.disks.before_call = [&](const SimCall& call) {
    if (call.disk != "/disk3" || call.kind != SimCallKind::kRead || !call.name.starts_with("shards/")) return;
    const int read = ++reads;
    if (read == 3 || read == 15) std::this_thread::sleep_for(2 * pool.environment.stalled_after);
    if (read == 8) fail(EIO, "one bad read");
  };
  pool.open();
  finish(pool, replace_disk(pool.pool(), DiskId{4}, pool.new_disk(64 * kMiB), {}, false));
  pool.settle();
  CHECK(reads > 15);
  CHECK(disk_health(pool, 3).read_errors == 1);
  CHECK(pool.members().find(DiskId{3})->attachments() == 1);
  CHECK(ratio(pool.disks.inspect("/disk5").traffic.shard_bytes_written, pool.shard_bytes("/disk5")) < 1.1);
  pool.close();
  pool.disks.before_call = nullptr;
  pool.open();
  library.require_to_outlive(1);
}

TEST_CASE("a failure domain holds one shard of a stripe and one replica, and can be lost whole") {
  TestPool pool({.sizes = {32 * kMiB, 32 * kMiB, 32 * kMiB, 96 * kMiB, 96 * kMiB}});
  Library library(pool);
  library.add_some_of_each();
  for (size_t disk = 1; disk <= 3; ++disk)
    finish(pool, set_disk(pool.pool(), DiskId{disk}, {.domain = "small host"}));
  CHECK(ratio(pool.health().space.total_bytes, 192 * kMiB) == Approx(0.93).margin(0.04));
  library.add_some_of_each("later ");
  for (size_t disk = 1; disk <= 3; ++disk) pool.disks.unplug(TestPool::disk(disk));
  library.add("still writable", kMiB);
  pool.reopen();
  CHECK(pool.health().state == PoolState::kDegraded);
  CHECK(library.intact());
}

TEST_CASE("partitions of one physical disk are one failure domain") {
  TestPool pool({.sizes = equal_disks(2)});
  const std::string partition = pool.new_disk(64 * kMiB);
  pool.disks.tamper(partition, [&](SimDevice& device) { device.backing.devices = {"device1"}; });
  finish(pool, add_disk(pool.pool(), {partition}, false));
  CHECK(disk_health(pool, 3).record.slot == disk_health(pool, 1).record.slot);
}

TEST_CASE("a member whose size is lowered sheds shards until it fits", "[bulk]") {
  TestPool pool({.sizes = equal_disks(4)});
  Library library(pool);
  fill_cold(pool, library, 9, 10 * kMiB);
  finish(pool, set_disk(pool.pool(), DiskId{4}, {.size_limit = 16 * kMiB}));
  CHECK(pool.disks.inspect("/disk4").used_bytes <= 16 * kMiB);
  library.require_to_outlive(1);
}

}  // namespace terrace::test
