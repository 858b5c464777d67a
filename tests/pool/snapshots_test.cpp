#include <future>

#include "fs/tree/frozen_tree.h"
#include "tests/pool/filling.h"
#include "tests/pool/snapshotting.h"
#include "tiering/offline/check.h"
#include "tiering/pool/snapshot_keeper.h"
#include "tiering/pool/snapshot_space.h"

namespace terrace::test {
namespace {

uint64_t history_rows(TestPool& pool) {
  return pool.catalog().transact([](Transaction& txn) {
    return *txn.tables().database().value<uint64_t>(
        "SELECT (SELECT count(*) FROM old_inodes) + (SELECT count(*) FROM old_entries) + (SELECT count(*) "
        "FROM old_xattrs) + "
        "(SELECT count(*) FROM held_sums) + (SELECT count(*) FROM snapshots)");
  });
}

std::vector<int64_t> automatic_hours(TestPool& pool, int64_t since) {
  std::vector<int64_t> hours;
  const SnapshotSpace space(pool.catalog());
  for (const Snapshot& snapshot : space.snapshots()) {
    if (snapshot.automatic) hours.push_back((snapshot.created_at - since) / 3600);
  }
  return hours;
}

}  // namespace

TEST_CASE("a small change after a snapshot holds only the old bytes, and they are soon coded") {
  TestPool pool;
  const std::string old = pattern(1, 600 * kKiB);
  pool.write("file", old);
  const SnapshotId snapshot = take_snapshot(pool);
  pool.write("file", pattern(2, 4096), 8192);
  pool.sync();
  CHECK(gather_stats(pool.pool()).snapshot_bytes == 4096);
  pool.idle(std::chrono::seconds(2));
  CHECK(gather_stats(pool.pool()).coded.bytes == 4096);
  pool.run(JobKind::kDemote);
  CHECK(read_then(pool, snapshot, "file") == old);
  CHECK(gather_stats(pool.pool()).snapshot_bytes == 4096);
}

TEST_CASE("the price of any set of snapshots is what deleting them frees, and in the end nothing is left") {
  const uint32_t doomed = GENERATE(1U, 2U, 5U, 6U, 8U, 14U);
  TestPool pool;
  Random dice(doomed);
  std::vector<SnapshotId> snapshots;
  std::vector<std::string> versions;
  for (int round = 0; round < 5; ++round) {
    for (int i = 0; i < 10; ++i)
      pool.write("file", pattern(dice.next(), 1 + dice.below(9000)), dice.below(60'000));
    pool.tree().set_xattr(pool.find("file"), "user.round", std::to_string(round), XattrMode::kEither);
    versions.push_back(pool.read("file"));
    snapshots.push_back(take_snapshot(pool));
    if (round == 2) pool.run(JobKind::kDemote);
  }
  pool.remove("file");
  pool.pool().finish_erasing();
  std::set<SnapshotId> chosen;
  for (size_t i = 0; i < snapshots.size(); ++i) {
    if ((doomed >> i & 1) != 0) chosen.insert(snapshots[i]);
  }
  const SnapshotSpace before(pool.catalog());
  const auto price = static_cast<uint64_t>(before.held_only_by(chosen).bytes);
  REQUIRE(price != 0);
  if (chosen.size() == 1) CHECK(before.unique_bytes(*chosen.begin()) == price);
  pool.pool().snapshotter().remove({chosen.begin(), chosen.end()});
  CHECK(SnapshotSpace(pool.catalog()).freeing_bytes() == price);
  pool.settle();
  const Stats stats = gather_stats(pool.pool());
  CHECK(stats.mirrored.bytes + stats.coded.bytes == before.held_bytes() - price);
  for (size_t i = 0; i < snapshots.size(); ++i) {
    if (!chosen.contains(snapshots[i])) CHECK(read_then(pool, snapshots[i], "file") == versions[i]);
  }
  pool.pool().snapshotter().remove(snapshots);
  pool.settle();
  CHECK(pool.shard_bytes() == 0);
  CHECK(history_rows(pool) == 0);
  require_to_rest(pool);
}

TEST_CASE("on a full pool files and snapshots can be deleted, and status says which") {
  TestPool pool({.sizes = equal_disks(3, 20 * kMiB)});
  for (int i = 0; i < 1000; ++i) pool.write(fmt::format("small{}", i), "x");
  pool.write("large", pattern(1, 6 * kMiB));
  const SnapshotId first = take_snapshot(pool, "first");
  pool.remove("large");
  take_snapshot(pool, "second");
  fill(pool, "filler");
  for (int i = 0; i < 1000; ++i) pool.remove(fmt::format("small{}", i));
  pool.sync();
  fill(pool, "filler");
  const Finding finding = finding_about(pool, "full");
  CHECK(mentions(finding.command, "snapshot delete"));
  CHECK(finding.command.ends_with(" first"));
  pool.pool().snapshotter().remove({first});
  CHECK(fill(pool, "more") > 5 * kMiB);
}

TEST_CASE("status advises nothing drastic while the room of a deleted file is on its way back") {
  TestPool pool({.sizes = equal_disks(3, 20 * kMiB)});
  pool.write("large", pattern(1, 6 * kMiB));
  take_snapshot(pool, "first");
  pool.remove("large");
  fill(pool, "filler");
  pool.write("small", "");
  pool.sync();
  // Another program takes what is left.
  for (const std::string& path : pool.paths())
    pool.disks.tamper(path, [](SimDevice& device) { device.capacity -= 2 * kMiB; });
  pool.settle();
  REQUIRE(mentions(finding_about(pool, "The pool is full").command, "snapshot delete"));
  pool.remove("filler");
  CHECK(mentions(finding_about(pool, "The pool is full").command, "jobs wait"));
  pool.settle();
  CHECK(finding_about(pool, "The pool is full").problem.empty());
}

TEST_CASE("deleted files pass to the snapshots when the deleting pauses, or after five seconds") {
  TestPool pool;
  for (int i = 0; i < 110; ++i) pool.write(std::to_string(i), "x");
  const SnapshotId snapshot = take_snapshot(pool);
  pool.settle();
  const auto wait_50_ms = [&] {
    pool.clock.advance(std::chrono::milliseconds(50));
    while (pool.step()) {
    }
  };
  int next = 0;
  const auto held_after_deleting = [&](int count) {
    for (int i = 0; i < count; ++i) {
      pool.remove(std::to_string(next++));
      wait_50_ms();
    }
    return gather_stats(pool.pool()).snapshot_bytes;
  };
  CHECK(held_after_deleting(99) == 0);
  CHECK(read_then(pool, snapshot, "0") == "x");
  CHECK(held_after_deleting(1) == 100);
  CHECK(held_after_deleting(10) == 100);
  SECTION("a pause") { wait_50_ms(); }
  SECTION("an unmount") { pool.reopen({.read_only = true}); }
  SECTION("a power cut") {
    pool.sync();
    pool.crash();
    pool.open();
    pool.settle();
  }
  CHECK(gather_stats(pool.pool()).snapshot_bytes == 110);
  CHECK(read_then(pool, snapshot, "109") == "x");
}

TEST_CASE("a writer gets the room of a file that was deleted just before its snapshot") {
  TestPool pool({.sizes = equal_disks(3, 20 * kMiB)});
  pool.write("large", pattern(1, 6 * kMiB));
  const SnapshotId snapshot = take_snapshot(pool);
  fill(pool, "filler");
  pool.remove("large");
  pool.pool().snapshotter().remove({snapshot});
  CHECK_NOTHROW(pool.write("more", pattern(2, 4 * kMiB)));
  CHECK_NOTHROW(pool.sync());
}

TEST_CASE("a restripe also widens what passes to a shadow while it moves") {
  TestPool pool({.sizes = equal_disks(3)});
  pool.write("file", pattern(1, 400'000));
  pool.run(JobKind::kDemote);
  finish(pool, add_disk(pool.pool(), {pool.new_disk(64 * kMiB)}, false));
  const SnapshotId snapshot = take_snapshot(pool);
  const StripeId narrow = pool.first_stripe("file")->id;
  bool removed = false;
  pool.disks.before_call = [&](const SimCall& call) {
    if (call.kind == SimCallKind::kWrite && call.name.starts_with("shards/") && !std::exchange(removed, true))
      pool.remove("file");
  };
  pool.run(JobKind::kRestripe);
  pool.disks.before_call = nullptr;
  REQUIRE(removed);
  CHECK(extents_in(pool.catalog(), narrow).empty());
  CHECK(read_then(pool, snapshot, "file") == pattern(1, 400'000));
}

TEST_CASE("a directory that is left out costs nothing, and older snapshots keep it") {
  TestPool pool;
  pool.make_directory("cache");
  pool.write("cache/file", "one");
  const SnapshotId with = take_snapshot(pool);
  set_policy(pool.pool(), pool.find("cache"), {.snapshots = false});
  pool.settle();
  pool.write("cache/file", "two");
  const SnapshotId without = take_snapshot(pool);
  pool.write("cache/file", "six");
  pool.sync();
  // No background work comes between these two.
  set_policy(pool.pool(), pool.find("cache"), {.snapshots = true});
  const SnapshotId again = take_snapshot(pool);
  CHECK(gather_stats(pool.pool()).snapshot_bytes == 3);
  CHECK(read_then(pool, without, "cache") == "absent");
  for (const auto& [snapshot, contents] : {std::pair(with, "one"), std::pair(again, "six")}) {
    FrozenTree tree(pool.pool().file_access(), snapshot);
    CHECK(read_from(tree, tree.lookup(pool.find("cache"), "file").value().id) == contents);
  }
}

TEST_CASE("status and check name damage in a snapshot as such, and deleting that heals the pool") {
  TestPool pool;
  take_snapshot(pool, "before");
  pool.write("file", pattern(1, 100'000));
  const SnapshotId first = take_snapshot(pool, "first");
  const SnapshotId second = take_snapshot(pool, "second");
  pool.remove("file");
  take_snapshot(pool, "after");
  pool.settle();
  pool.close();
  for (size_t disk = 1; disk <= 4; ++disk) zero_block(pool, disk, "shards/", 2);
  const CheckReport report = check_pool(pool.environment, pool.discover(), {.read_data = true});
  CHECK(std::ranges::any_of(
      report.problems, [](const std::string& line) { return mentions(line, ".snapshots/second/file"); }));
  pool.open();
  pool.wait_for(start_job(pool.pool(), {.kind = JobKind::kScrub}));
  CHECK(errno_of([&] { read_then(pool, first, "file"); }) == EIO);
  CHECK(pool.health().damaged.paths == std::vector<std::string>{".snapshots/second/file"});
  CHECK(finding_about(pool, "in snapshots").command.ends_with(" first..second"));
  pool.pool().snapshotter().remove({first, second});
  pool.settle();
  CHECK(pool.health().state == PoolState::kHealthy);
}

TEST_CASE("damage is named also in a deleted file that has not yet passed to the snapshots") {
  TestPool pool;
  pool.write("file", pattern(1, 2 * kMiB));
  take_snapshot(pool, "first");
  pool.write("in no snapshot", pattern(2, 2 * kMiB));
  pool.tree().lookup(kRootInode, "in no snapshot");
  pool.run(JobKind::kDemote);
  pool.remove("file");
  pool.remove("in no snapshot");
  pool.sync();
  pool.crash();
  for (size_t disk = 1; disk <= 4; ++disk) zero_block(pool, disk, "shards/", 2);
  const CheckReport report = check_pool(pool.environment, pool.discover(), {.read_data = true});
  CHECK(std::ranges::any_of(report.problems,
                            [](const std::string& line) { return mentions(line, ".snapshots/first/file"); }));
  for (size_t disk = 3; disk <= 4; ++disk) pool.disks.unplug(TestPool::disk(disk));
  pool.open({.degraded = true, .read_only = true});
  CHECK(pool.health().damaged.paths == std::vector<std::string>{".snapshots/first/file"});
}

TEST_CASE("long symbolic links that a snapshot holds can be deleted on a full pool", "[bulk]") {
  constexpr int kLinks = 6000;
  TestPool pool({.sizes = equal_disks(3, 128 * kMiB)});
  for (int i = 0; i < kLinks; ++i) {
    const Attributes link = pool.tree().make(kRootInode, std::to_string(i),
                                             {.mode = S_IFLNK | 0777, .target = std::string(1000, 't')});
    pool.tree().forget(link.id, 1);
  }
  take_snapshot(pool);
  fill(pool, "filler");
  pool.settle();
  fill(pool, "filler");
  for (int i = 0; i < kLinks; ++i) {
    pool.remove(std::to_string(i));
    if (i % 100 == 99) REQUIRE_NOTHROW(pool.sync());
  }
  pool.settle();
  CHECK(pool.list("") == std::vector<std::string>{"filler"});
  pool.close();
  CHECK(check_pool(pool.environment, pool.discover(), {}).problems.empty());
}

TEST_CASE("status warns that a snapshot's bytes stay if a copy shares them") {
  TestPool pool({.sizes = equal_disks(3, 20 * kMiB)});
  pool.write("large", pattern(1, 6 * kMiB));
  pool.run(JobKind::kDemote);
  take_snapshot(pool);
  pool.copy("large", "copy");
  pool.remove("large");
  fill(pool, "filler");
  pool.settle();
  fill(pool, "filler");
  const Finding finding = finding_about(pool, "full");
  CHECK(mentions(finding.advice, "Up to 6.00 MiB of that may be shared"));
  CHECK(mentions(finding.command, "disk add"));
}

TEST_CASE("the room that the first snapshot sets aside is shown, named in a refusal, and given back") {
  TestPool pool({.sizes = equal_disks(3, 20 * kMiB)});
  for (int i = 0; i < 2000; ++i) pool.write(std::to_string(i), "");
  pool.settle();
  const uint64_t before = pool.health().space.available_bytes;
  const SnapshotId snapshot = take_snapshot(pool, "only");
  const Health health = pool.health();
  const uint64_t taken = before - health.space.available_bytes;
  REQUIRE(taken > 4 * kMiB);
  CHECK(static_cast<double>(health.snapshot_catalog_bytes) == Approx(taken).epsilon(0.05));
  fill(pool, "filler");
  pool.settle();
  fill(pool, "filler");
  CHECK(finding_about(pool, "full").command.ends_with(" only"));
  pool.pool().snapshotter().remove({snapshot});
  CHECK(fill(pool, "more") > 4 * kMiB);
  CHECK(mentions(message_of([&] { take_snapshot(pool); }), "which sets aside 4."));
}

TEST_CASE("snapshots that hold only names are priced, and status names them on a full pool", "[bulk]") {
  TestPool pool({.sizes = equal_disks(3, 40 * kMiB)});
  std::vector<SnapshotId> snapshots;
  for (const char* name : {"first", "second"}) {
    for (int i = 0; i < 8000; ++i) pool.write(fmt::format("a file called {}", i), "");
    snapshots.push_back(take_snapshot(pool, name));
    for (int i = 0; i < 8000; ++i) pool.remove(fmt::format("a file called {}", i));
    pool.settle();
  }
  fill(pool, "filler");
  pool.settle();
  fill(pool, "filler");
  CHECK(finding_about(pool, "full").command.ends_with(" first"));
  const auto rows = static_cast<uint64_t>(SnapshotSpace(pool.catalog()).held_only_by({snapshots[0]}).rows);
  const uint64_t catalog_bytes = pool.catalog().bytes();
  pool.pool().snapshotter().remove({snapshots[0]});
  pool.settle();
  // The two have the same names, so some pages of an index are only thinned.
  CHECK(static_cast<double>(catalog_bytes - pool.catalog().bytes()) ==
        Approx(kHistoryRowBytes * rows).epsilon(1.0 / 3));
  CHECK(pool.health().space.available_bytes > pool.health().space.total_bytes / 20);
  CHECK(pool.health().state == PoolState::kHealthy);
}

TEST_CASE("status does not advise deleting more snapshots for a little more room") {
  TestPool pool({.sizes = equal_disks(3, 20 * kMiB)});
  pool.write("large", pattern(1, kMiB));
  take_snapshot(pool, "first");
  pool.remove("large");
  for (int i = 0; i < 5; ++i) {
    pool.write("diary", pattern(i, 1000));
    take_snapshot(pool);
  }
  fill(pool, "filler");
  pool.settle();
  fill(pool, "filler");
  REQUIRE(pool.health().snapshot_bytes < pool.health().space.total_bytes / 20);
  CHECK(finding_about(pool, "full").command.ends_with(" first"));
}

TEST_CASE("large xattrs that a snapshot holds are priced, and a large catalog gives it all back", "[bulk]") {
  constexpr int kFiles = 1500;
  const std::string value(32 * kKiB, 'x');
  TestPool pool({.sizes = equal_disks(2, 512 * kMiB)});
  for (int i = 0; i < kFiles; ++i) {
    pool.tree().set_xattr(pool.write(std::to_string(i), ""), "user.large", value, XattrMode::kEither);
    if (i % 100 == 99) pool.sync();
  }
  const SnapshotId snapshot = take_snapshot(pool);
  for (int i = 0; i < kFiles / 2; ++i) pool.remove(std::to_string(i));
  pool.settle();
  const auto rows = static_cast<uint64_t>(SnapshotSpace(pool.catalog()).held_only_by({snapshot}).rows);
  const uint64_t catalog_bytes = pool.catalog().bytes();
  pool.pool().snapshotter().remove({snapshot});
  pool.settle();
  CHECK(static_cast<double>(catalog_bytes - pool.catalog().bytes()) ==
        Approx(kHistoryRowBytes * rows).epsilon(0.1));
  CHECK(history_rows(pool) == 0);
}

TEST_CASE("old rows that wait for their table outlast an undone transaction, and a power cut after a sync") {
  TestPool pool;
  for (const char* name : {"gone", "stays"}) pool.write(name, name);
  const SnapshotId snapshot = take_snapshot(pool);
  pool.remove("gone");
  CHECK(errno_of([&] {
          pool.catalog().transact([&](Transaction& txn) {
            txn.entries().remove(txn.entries().find(kRootInode, "stays").value());
            CHECK(txn.tables().old_entries().list(kRootInode, 0, 10).size() == 2);
            fail(EIO, "it is undone");
          });
        }) == EIO);
  pool.sync();
  pool.crash();
  CHECK(check_pool(pool.environment, pool.discover(), {}).problems.empty());
  pool.open();
  CHECK(read_then(pool, snapshot, "gone") == "gone");
  CHECK(pool.list("") == std::vector<std::string>{"stays"});
}

TEST_CASE("past the limit a snapshot is refused", "[bulk]") {
  TestPool pool;
  pool.catalog().transact([](Transaction& txn) {
    for (size_t i = 1; i < kMostSnapshots; ++i) txn.snapshots().add("", static_cast<int64_t>(i), false);
  });
  const SnapshotId last = take_snapshot(pool);
  CHECK(mentions(message_of([&] { take_snapshot(pool); }), "at most 10000 snapshots"));
  pool.pool().snapshotter().remove({last});
  CHECK(take_snapshot(pool) > last);
}

TEST_CASE("the schedule prunes only its own, skips quiet hours, and outlasts a clock that jumps") {
  using std::chrono::hours;
  TestPool pool;
  // The clock begins at 08:00 UTC.
  const int64_t start = Timestamp::of(pool.clock.wall()).seconds - 1;
  take_snapshot(pool, "mine");
  set_retention(pool.pool(), parse_retention("3h,2d"));
  SnapshotKeeper keeper(pool.pool(), [] {});
  const auto work_for = [&](int count) {
    for (int hour = 0; hour < count; ++hour, pool.clock.advance(hours(1))) {
      pool.write("file", pattern(pool.random.next(), 10));
      keeper.step();
      keeper.step();
    }
  };
  work_for(45);
  CHECK(automatic_hours(pool, start) == std::vector<int64_t>{16, 40, 42, 43, 44});
  pool.settle();
  const uint64_t changes = total_traffic(pool).changes;
  for (int hour = 0; hour < 100; ++hour, pool.clock.advance(hours(1))) keeper.step();
  CHECK(total_traffic(pool).changes == changes);
  pool.clock.set_wall_by(hours(100'000));
  work_for(1);
  pool.clock.set_wall_by(hours(-100'000));
  work_for(1);
  CHECK(automatic_hours(pool, start) == std::vector<int64_t>{44, 100'145, 146});
  CHECK(snapshot_named(pool.catalog(), "mine").name == "mine");
}

TEST_CASE("snapshot-keep takes only counts of periods") {
  CHECK(format_retention(parse_retention("12m,48h,30d")) == "48h,30d,12m");
  CHECK(format_retention(parse_retention("default")) == "off");
  for (const char* wrong :
       {"", "48", "h", "0h", "1h,", ",1h", "1h,2h", "-1d", "1 h", "1hh", "9999h", "99999999999d"})
    CHECK(errno_of([&] { parse_retention(wrong); }) == EINVAL);
}

TEST_CASE("a snapshot that is taken among writers has each file as it was at one moment", "[threads]") {
  TestPool pool({.hot_size = 300 * kKiB, .execution = Execution::kThreads});
  const std::array files = {pool.write("first", std::string(70'000, 'a')),
                            pool.write("second", std::string(70'000, 'a'))};
  std::atomic<bool> stop = false;
  std::future<void> writer = std::async(std::launch::async, [&] {
    for (int round = 1; !stop; ++round) {
      for (const InodeId file : files)
        pool.tree().write(file, 0, bytes_of(std::string(70'000, static_cast<char>('a' + round % 20))));
    }
  });
  std::vector<std::pair<std::string, std::string>> seen;
  std::vector<SnapshotId> snapshots;
  for (int i = 0; i < 20; ++i) {
    snapshots.push_back(take_snapshot(pool));
    seen.emplace_back(read_then(pool, snapshots.back(), "first"),
                      read_then(pool, snapshots.back(), "second"));
    if (i % 3 == 2) pool.pool().snapshotter().remove({snapshots.at(i - 1)});
  }
  stop = true;
  writer.get();
  for (size_t i = 0; i < seen.size(); i += 3) {
    const auto& [first, second] = seen[i];
    CHECK((first == std::string(70'000, first.front()) && second == std::string(70'000, second.front())));
    CHECK((first.front() - second.front() + 20) % 20 <= 1);
    CHECK((read_then(pool, snapshots[i], "first") == first &&
           read_then(pool, snapshots[i], "second") == second));
  }
}

}  // namespace terrace::test
