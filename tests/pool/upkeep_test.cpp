// The owner's ways back to a healthy pool, and what status says on the way.
#include "tests/pool/helpers.h"
#include "tiering/pool/create.h"
#include "tiering/pool/destroy.h"
#include "tiering/pool/disk_release.h"

namespace terrace::test {
namespace {

bool is_emptied(TestPool& pool, const std::string& path) {
  return pool.disks.inspect(path).names.all().empty();
}

}  // namespace

TEST_CASE("the space that a disk's absence cost comes back unasked", "[bulk]") {
  const std::string stage = GENERATE(as<std::string>{}, "before the rebuild", "during it", "after it");
  CAPTURE(stage);
  TestPool pool;
  Library library(pool);
  for (int i = 0; i < 20; ++i) library.add(fmt::format("old{}", i), 3 * kMiB);
  pool.run(JobKind::kDemote);
  pool.settle();
  const uint64_t total = pool.health().space.total_bytes;
  pool.disks.unplug("/disk2");
  pool.pool().watch_members();
  for (int i = 0; i < 8; ++i) library.add(fmt::format("new{}", i), 3 * kMiB);
  pool.run(JobKind::kDemote);
  if (stage != "before the rebuild") configure(pool, Setting::kHealAfter, "0");
  if (stage == "after it") pool.settle();
  while (stage == "during it" &&
         (pool.health().jobs.empty() || pool.health().jobs.front().record.done_bytes == 0))
    pool.step();
  if (GENERATE(false, true)) pool.reopen();

  pool.disks.plug("/disk2");
  pool.settle();
  const auto& ended = pool.pool().jobs().ended();
  CHECK(std::ranges::any_of(ended, [](const JobStatus& job) { return mentions(job.message, "is back"); }) ==
        (stage == "during it"));
  CHECK(ratio(pool.health().space.total_bytes, total) > 0.98);
  require_no_findings(pool);
  library.require_to_outlive(1);
}

TEST_CASE("a replacement that was cancelled is noticed, and the advice finishes it") {
  TestPool pool;
  Library(pool).add_some_of_each();
  const std::string fresh = pool.new_disk(64 * kMiB);
  cancel_job(pool.pool(), replace_disk(pool.pool(), DiskId{2}, fresh, {}, false).job);
  pool.reopen();
  CHECK(finding_about(pool, "did not finish").command == "terrace disk replace /mnt 2 /disk5");
  finish(pool, replace_disk(pool.pool(), DiskId{2}, fresh, {}, false));
  require_no_findings(pool);
}

TEST_CASE("a dead disk of an overfull pool can be replaced by its twin") {
  TestPool pool({.sizes = equal_disks(4, 40 * kMiB)});
  Library library(pool);
  set_policy(pool.pool(), pool.make_directory("photos"), {.redundancy = 2U});
  pool.make_directory("in");
  for (int i = 0; i < 95; ++i) library.add(fmt::format("in/{}", i), kMiB);
  pool.settle();
  pool.rename("in", "photos/in");
  pool.settle();
  CHECK(pool.health().state == PoolState::kDegraded);
  CHECK(mentions(finding_about(pool, "(applying a policy) is stuck").problem, "room"));

  pool.disks.unplug("/disk2");
  finish(pool, replace_disk(pool.pool(), DiskId{2}, pool.new_disk(40 * kMiB), {}, false));
  pool.rename("photos/in", "in");
  pool.settle();
  for (const Holdup& holdup : pool.health().holdups) FAIL_CHECK(holdup.work << ": " << holdup.reason);
  library.require_to_outlive(1);
}

TEST_CASE("an offline disk is let go of, is not rebuilt, and catches up when it is taken back") {
  const size_t disk = GENERATE(1, 4);
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  configure(pool, Setting::kHealAfter, "0");
  take_offline(pool.pool(), DiskId{disk});
  const SimDevice released = pool.disks.inspect(TestPool::disk(disk));
  CHECK_FALSE(released.locked);
  library.add("new", kMiB);
  library.remove("coded/large");
  pool.idle(std::chrono::hours(2));
  CHECK(pool.disks.inspect(TestPool::disk(disk)).traffic.changes == released.traffic.changes);
  CHECK(disk_health(pool, disk).state == "offline");
  CHECK_FALSE(disk_health(pool, disk).record.vacated);
  CHECK(finding_about(pool, "is offline").command == fmt::format("terrace disk online /mnt {}", disk));
  CHECK(errno_of([&] { take_offline(pool.pool(), DiskId{2}); }) == EBUSY);

  pool.disks.unplug(TestPool::disk(disk));
  CHECK(errno_of([&] { bring_online(pool.pool(), DiskId{disk}); }) == ENXIO);
  CHECK(disk_health(pool, disk).state == "offline");
  pool.disks.plug(TestPool::disk(disk));
  bring_online(pool.pool(), DiskId{disk});
  pool.settle();
  require_no_findings(pool);
  library.require_to_outlive(1);
}

TEST_CASE("a disk does not go offline with the only copy of anything") {
  TestPool pool;
  Library library(pool);
  SECTION("data of redundancy 0") {
    set_policy(pool.pool(), pool.make_directory("scratch"), {.redundancy = 0U});
    library.add("scratch/a", 4 * kMiB);
    pool.run(JobKind::kDemote);
  }
  SECTION("damage that is not repaired yet") {
    library.add("a", 4 * kMiB);
    pool.run(JobKind::kDemote);
    delete_files(pool, 1, "shards/");
    pool.reopen();
    pool.disks.set_faults("/disk1", {.foreign_bytes = 64 * kMiB});
    for (const char* path : {"/disk2", "/disk3", "/disk4"})
      pool.disks.set_faults(path, {.foreign_bytes = 64 * kMiB});
    for (int steps = 0; steps < 20; ++steps) errno_of([&] { pool.step(); });
  }
  CHECK(mentions(message_of([&] { take_offline(pool.pool(), DiskId{2}); }),
                 "could not be read without disk 2"));
  CHECK(disk_health(pool, 2).state == "online");
  CHECK(library.intact());
}

TEST_CASE("paused work moves nothing but what a writer needs") {
  TestPool pool({.hot_size = 4 * kMiB});
  Library library(pool);
  library.add_some_of_each();
  pool.pool().scheduler().set_paused(true);
  const JobId scrub = start_job(pool.pool(), {.kind = JobKind::kScrub});
  const uint64_t read = total_traffic(pool).shard_bytes_read;
  pool.idle(std::chrono::hours(2));
  CHECK(total_traffic(pool).shard_bytes_read == read);
  CHECK(finding_about(pool, "is paused").command == "terrace jobs resume /mnt");
  // Together they are more than the pool holds.
  for (int i = 0; i < 12; ++i) {
    library.add("churn", 20 * kMiB);
    library.remove("churn");
  }
  CHECK(pool.health().jobs.size() == 1);
  pool.pool().scheduler().set_paused(false);
  CHECK(pool.wait_for(scrub).state == JobState::kDone);
  CHECK(library.intact());
}

TEST_CASE("a pool that is full is not called healthy") {
  TestPool pool({.sizes = equal_disks(3, 24 * kMiB)});
  CHECK(errno_of([&] { pool.write("all", pattern(1, 64 * kMiB)); }) == ENOSPC);
  CHECK(finding_about(pool, "The pool is full").severity == PoolState::kDegraded);
  pool.remove("all");
  pool.settle();
  require_no_findings(pool);
}

TEST_CASE("a slow scrub does not promise to end soon") {
  TestPool pool;
  Library(pool).add_some_of_each();
  configure(pool, Setting::kScrubRate, "100");
  start_job(pool.pool(), {.kind = JobKind::kScrub});
  pool.idle(std::chrono::seconds(5));
  CHECK(pool.health().jobs.at(0).time_left.value() > std::chrono::hours(10));
}

TEST_CASE("a new name reaches a member that was away") {
  TestPool pool;
  pool.disks.unplug("/disk2");
  rename_pool(pool.pool(), "tank");
  CHECK(errno_of([&] { rename_pool(pool.pool(), ""); }) == EINVAL);
  pool.crash();
  pool.disks.plug("/disk2");
  pool.open({}, {"/disk2"});
  CHECK(pool.health().name == "tank");
}

TEST_CASE("destroy deletes only when it is certain") {
  TestPool pool({.keeps_hint = true});
  Library(pool).add_some_of_each();
  const auto destroy = [&](const std::vector<std::string>& paths, const std::string& name = "terrace") {
    return message_of([&] { destroy_members(pool.environment, paths, name); });
  };
  CHECK(mentions(destroy(pool.paths()), "unmount"));

  SECTION("a whole pool, also after a power cut in the middle") {
    pool.close();
    const uint64_t changes = total_traffic(pool).changes;
    CHECK(mentions(destroy(pool.paths(), "tank"), "and not to 'tank'"));
    CHECK(mentions(destroy({"/disk1", "/disk2"}), "which was not named"));
    CHECK(total_traffic(pool).changes == changes);
    for (uint64_t cut = 5; pool.disks.cut_power_in(cut), !destroy(pool.paths()).empty(); cut += 5) {
      REQUIRE_FALSE(pool.disks.has_power());
      pool.disks.restart();
    }
    for (const std::string& path : pool.paths()) CHECK(is_emptied(pool, path));
  }
  SECTION("a former member of a pool that is in use, by the pool's new name") {
    pool.disks.unplug("/disk2");
    finish(pool, remove_disk(pool.pool(), DiskId{2}));
    rename_pool(pool.pool(), "tank");
    pool.disks.plug("/disk2");
    CHECK(mentions(message_of([&] { add_disk(pool.pool(), {"/disk2"}, false); }), "terrace destroy"));
    CHECK(destroy({"/disk2"}, "tank").empty());
    finish(pool, add_disk(pool.pool(), {"/disk2"}, false));
  }
  SECTION("not a member that has only moved") {
    pool.close();
    pool.disks.unplug("/disk1");
    pool.disks.plug("/disk1", "/moved");
    CHECK(mentions(destroy({"/moved"}), "which was not named"));
  }
  SECTION("a copy, and not its original") {
    pool.close();
    pool.disks.copy("/disk1", "/copy1");
    CHECK(destroy({"/copy1"}).empty());
    CHECK(is_emptied(pool, "/copy1"));
    pool.open();
    CHECK(pool.health().state == PoolState::kHealthy);
  }
}

TEST_CASE("wherever create is cut off, the pool either mounts or can be made again") {
  int made_again = 0;
  for (uint64_t changes = 0, cut = 1; cut != 0; ++changes) {
    CAPTURE(changes);
    SimDisks disks(changes);
    const ManualClock clock;
    Random random(changes);
    const Environment environment{disks, clock, random, Execution::kInline};
    const std::vector<std::string> paths = {"/a", "/b", "/c"};
    CreateOptions options;
    for (const std::string& path : paths) {
      disks.add(path, 24 * kMiB);
      options.disks.push_back({path});
    }
    disks.cut_power_in(changes);
    errno_of([&] { create_pool(environment, options); });
    cut = disks.has_power() ? 0 : 1;
    disks.restart();
    const auto mount = [&] {
      Pool(environment, discover(environment, paths), {}).catalog().require_writable();
    };
    if (errno_of(mount) == 0) {
      CHECK(errno_of([&] { create_pool(environment, options); }) == EEXIST);
      continue;
    }
    ++made_again;
    create_pool(environment, options);
    mount();
  }
  CHECK(made_again > 10);
}

TEST_CASE("volumes that share a physical disk do not count as independent") {
  TestPool pool;
  const auto volume_on = [&](const std::set<std::string>& devices) {
    const std::string path = pool.new_disk(64 * kMiB);
    pool.disks.tamper(path, [&](SimDevice& device) { device.backing.devices = devices; });
    return NewDisk{path};
  };
  CHECK(mentions(message_of([&] {
                   add_disk(pool.pool(), volume_on({"device1", "device2"}), false);
                 }),
                 "'disk1' and 'disk2'"));
  const DiskId joined = add_disk(pool.pool(), volume_on({"device1", "other"}), false).disk;
  CHECK(disk_health(pool, number(joined)).record.domain == "disk1");

  pool.disks.tamper("/disk3", [](SimDevice& device) { device.backing.devices.insert("device4"); });
  pool.reopen();
  CHECK(finding_about(pool, "count as independent").command == "terrace disk set --domain disk3 /mnt 4");
}

TEST_CASE("a mirror whose stale half returns as the other dies takes no writes, and the advice works") {
  TestPool pool({.sizes = equal_disks(2), .keeps_hint = true});
  pool.write("old", "text");
  pool.sync();
  take_offline(pool.pool(), DiskId{1});
  pool.disks.unplug("/disk2");
  bring_online(pool.pool(), DiskId{1});
  CHECK(errno_of([&] { pool.write("new", "text"); }) == EROFS);

  CHECK(mentions(pool.health().findings.at(0).command, "terrace mount -o degraded /disk1 /mnt"));
  pool.crash();
  pool.open({.degraded = true});
  finish(pool, replace_disk(pool.pool(), DiskId{2}, pool.new_disk(64 * kMiB), {}, false));
  CHECK(pool.health().state == PoolState::kHealthy);
  CHECK(pool.read("old") == "text");
}

TEST_CASE("a pool keeps its free space while a disk is replaced", "[bulk]") {
  const size_t disks = GENERATE(2, 4);
  const bool dead = GENERATE(false, true);
  CAPTURE(disks, dead);
  TestPool pool({.sizes = equal_disks(disks, 32 * kMiB)});
  Library library(pool);
  library.add("old", pool.health().space.available_bytes * 4 / 5);
  pool.run(JobKind::kDemote);
  pool.settle();
  const uint64_t before = pool.health().space.available_bytes;
  if (dead) pool.disks.unplug("/disk2");
  const DiskChange change = replace_disk(pool.pool(), DiskId{2}, pool.new_disk(32 * kMiB), {}, false);
  const uint64_t during = pool.health().space.available_bytes;
  CHECK(ratio(during, before) == Approx(1).margin(0.1));
  library.add("new", during / 2);
  finish(pool, change);
  library.require_to_outlive(1);
}

TEST_CASE("a replacement whose new disk dies at once says so, and that disk can simply go") {
  TestPool pool;
  Library(pool).add_some_of_each();
  const DiskChange change = replace_disk(pool.pool(), DiskId{2}, pool.new_disk(64 * kMiB), {}, false);
  pool.disks.unplug("/disk5");
  pool.idle(std::chrono::seconds(1));
  CHECK(mentions(pool.health().jobs.at(0).message, "'/disk5' cannot be written"));
  CHECK(pool.wait_for(change.job).state == JobState::kFailed);
  CHECK(finding_about(pool, "Disk 5").command == "terrace disk remove /mnt 5");
  finish(pool, remove_disk(pool.pool(), change.disk));
  CHECK(pool.health().state == PoolState::kHealthy);
}

}  // namespace terrace::test
