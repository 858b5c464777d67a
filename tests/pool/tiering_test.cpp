// What is hot, what is cold, and what moving between them costs.
#include "tests/pool/helpers.h"

namespace terrace::test {
namespace {

double hot_share(TestPool& pool, const std::string& path) {
  const Whereabouts found = where(pool, path);
  return ratio(found.mirrored_bytes + found.cached_bytes, found.total_bytes());
}

void read_passes(TestPool& pool, const std::string& path, int passes) {
  for (int pass = 0; pass < passes; ++pass) {
    pool.read(path);
    pool.settle();
  }
}

}  // namespace

TEST_CASE("the hot tier destages and demotes by itself, and a writer that outruns it is only slowed") {
  TestPool pool({.hot_size = 8 * kMiB});
  Library library(pool);
  const bool background = GENERATE(true, false);
  for (int i = 0; i < 100; ++i) {
    library.add(fmt::format("file{}", i), 400 * kKiB);
    if (background) pool.step();
    REQUIRE(gather_stats(pool.pool()).hot_used_bytes <= 8 * kMiB);
  }
  pool.settle();
  const Stats stats = gather_stats(pool.pool());
  CHECK(stats.activity.destages > 70);
  CHECK(stats.activity.demotes > 70);
  CHECK(stats.mirrored.bytes + stats.cached.bytes + stats.coded.bytes == library.bytes());
  CHECK(hot_share(pool, "file0") == 0);
  CHECK(hot_share(pool, "file99") == 1);
  CHECK(library.intact());
}

TEST_CASE("destage keeps one copy in place, and writes only the coded stripe") {
  TestPool pool;
  pool.write("file", pattern(1, 900 * kKiB));
  pool.sync();
  const uint64_t written = total_traffic(pool).shard_bytes_written;
  pool.run(JobKind::kDestage);
  CHECK(where(pool).cached_bytes == 900 * kKiB);
  CHECK(ratio(total_traffic(pool).shard_bytes_written - written, 900 * kKiB) == Approx(4.0 / 3).margin(0.08));
  CHECK(ratio(pool.shard_bytes(), 900 * kKiB) == Approx(7.0 / 3).margin(0.1));
}

TEST_CASE("data is destaged once it has not been written for destage-after") {
  TestPool pool;
  pool.write("file", "x");
  pool.idle(std::chrono::minutes(40));
  pool.write("file", "y");
  pool.idle(std::chrono::minutes(40));
  CHECK(where(pool).mirrored_bytes == 1);
  pool.reopen();
  pool.idle(std::chrono::minutes(25));
  CHECK(where(pool).cached_bytes == 1);
}

TEST_CASE("hits keep an object hot, also over a remount") {
  TestPool pool({.hot_size = 8 * kMiB});
  pool.write("favourite", pattern(1, 400 * kKiB));
  for (int i = 0; i < 80; ++i) pool.write(fmt::format("file{}", i), pattern(2, 400 * kKiB));
  pool.run(JobKind::kDemote);
  for (int i = 0; i < 80; ++i) {
    pool.run(JobKind::kPromote, fmt::format("file{}", i));
    if (i == 20) pool.run(JobKind::kPromote, "favourite");
    if (i < 20) continue;
    pool.read("favourite");
    if (i % 4 == 0) pool.reopen();
    pool.settle();
    CAPTURE(i);
    REQUIRE(hot_share(pool, "favourite") == 1);
  }
  CHECK(hot_share(pool, "file21") == 0);
}

TEST_CASE("three passes promote, and very many give a second copy") {
  TestPool pool({.hot_size = 16 * kMiB});
  pool.write("file", pattern(1, 3 * kMiB));
  pool.run(JobKind::kDemote);
  read_passes(pool, "file", 2);
  CHECK(hot_share(pool, "file") == 0);
  read_passes(pool, "file", 1);
  CHECK(hot_share(pool, "file") == 1);
  CHECK(gather_stats(pool.pool()).hot_used_bytes == 3 * kMiB);
  read_passes(pool, "file", 25);
  CHECK(gather_stats(pool.pool()).hot_used_bytes == 6 * kMiB);
  CHECK((pool.read("file") == pattern(1, 3 * kMiB)));
}

TEST_CASE("a working set stays hot through scans and a long sequential write", "[bulk]") {
  TestPool pool({.sizes = equal_disks(4, 256 * kMiB), .hot_size = 16 * kMiB});
  pool.write("film", pattern(1, 80 * kMiB));
  pool.make_directory("work");
  for (int i = 0; i < 8; ++i) pool.write(fmt::format("work/{}", i), pattern(2, kMiB));
  pool.run(JobKind::kDemote);
  pool.run(JobKind::kPromote, "work");
  read_passes(pool, "film", 4);
  CHECK(hot_share(pool, "work") == 1);
  const uint64_t written = total_traffic(pool).shard_bytes_written;
  pool.write("backup", pattern(3, 80 * kMiB));
  pool.settle();
  CHECK(hot_share(pool, "work") == 1);
  CHECK(ratio(total_traffic(pool).shard_bytes_written - written, 80 * kMiB) < 1.45);
}

TEST_CASE("a small overwrite of cold data reads no stripe, and its destage codes only the new bytes") {
  TestPool pool;
  std::string bytes = pattern(1, 8 * kMiB);
  pool.write("file", bytes);
  pool.run(JobKind::kDemote);
  const SimTraffic before = total_traffic(pool);
  pool.write("file", pattern(2, 4096), 3 * kMiB);
  pool.settle();
  CHECK(total_traffic(pool).shard_bytes_read == before.shard_bytes_read);
  CHECK(total_traffic(pool).shard_bytes_written - before.shard_bytes_written <= 24 * kKiB);
  pool.run(JobKind::kDemote);
  CHECK(total_traffic(pool).shard_bytes_written - before.shard_bytes_written <= 64 * kKiB);
  CHECK((pool.read("file") == bytes.replace(3 * kMiB, 4096, pattern(2, 4096))));
}

TEST_CASE("a file written in random pieces lies in order once it is cold") {
  TestPool pool({.sizes = equal_disks(4, 1024 * kMiB), .hot_size = 4 * kMiB});
  const std::string bytes = pattern(1, 16 * kMiB);
  for (size_t i = 0; i < 1024; ++i) {
    const size_t at = i * 389 % 1024 * 16 * kKiB;
    pool.write("torrent", bytes.substr(at, 16 * kKiB), at);
  }
  pool.idle(std::chrono::hours(2));
  CHECK(where(pool).extents <= 6);
  CHECK((pool.read("torrent") == bytes));
}

TEST_CASE("small cold files take little more than their size, in few shard files") {
  TestPool pool({.sizes = equal_disks(6, 256 * kMiB)});
  Library library(pool);
  Random random(1);
  for (int i = 0; i < 4000; ++i) library.add(fmt::format("file{}", i), random.below(32 * kKiB));
  pool.run(JobKind::kDemote);
  CHECK(ratio(pool.shard_bytes(), library.bytes()) < 1.26);
  CHECK(pool.disks.inspect("/disk1").names.all().size() < 30);
}

TEST_CASE("under random overwriting and deleting, dead space and write amplification stay bounded",
          "[bulk]") {
  TestPool pool({.sizes = equal_disks(4, 32 * kMiB), .hot_size = 4 * kMiB});
  Library library(pool);
  Random random(1);
  for (int round = 0; round < 6000; ++round) {
    const std::string name = fmt::format("file{}", random.below(1000));
    library.add(name, random.below(100 * kKiB));
    if (random.below(8) == 0) library.remove(name);
    if (round % 50 == 0) pool.idle(std::chrono::milliseconds(300));
  }
  pool.run(JobKind::kDemote);
  pool.settle();
  const Stats stats = gather_stats(pool.pool());
  CHECK(ratio(pool.shard_bytes(), library.bytes() * 4 / 3) < 1.2);
  CHECK(ratio(stats.activity.compacted_bytes, stats.activity.user_written_bytes) < 4);
  CHECK(library.intact());
}

TEST_CASE("an idle pool touches no member for df, status and listing") {
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  pool.idle(std::chrono::hours(8));
  const SimTraffic before = total_traffic(pool);
  for (int hour = 0; hour < 30; ++hour) {
    pool.health();
    gather_stats(pool.pool());
    pool.tree().volume_stats(kRootInode);
    for (const std::string& name : pool.list("coded")) pool.find("coded/" + name);
    pool.idle(std::chrono::hours(1));
  }
  CHECK(total_traffic(pool).changes == before.changes);
  CHECK(total_traffic(pool).shard_bytes_read == before.shard_bytes_read);
}

TEST_CASE("every member's salvage copy of the catalog is less than a day behind") {
  TestPool pool;
  pool.write("a name to look for", "x");
  pool.idle(std::chrono::hours(23));
  for (const std::string& path : pool.paths()) {
    const SimNodePtr salvage_copy = pool.disks.inspect(path).names.find(kSalvageFile);
    std::vector<uint8_t> bytes(salvage_copy->size());
    salvage_copy->read(0, bytes);
    CHECK(mentions(std::string(text_of(bytes)), "a name to look for"));
  }
}

TEST_CASE("hot members hold the hot tier and the catalog and no coded shard, and can be lost") {
  const size_t hot_disks = GENERATE(1, 2);
  TestPool pool({.sizes = equal_disks(5), .hot_disks = hot_disks});
  Library library(pool);
  library.add_some_of_each();
  pool.settle();
  const Stats stats = gather_stats(pool.pool());
  CHECK(ratio(stats.hot_size_bytes, hot_disks * 64 * kMiB) == Approx(0.9).margin(0.02));
  uint64_t hot_elsewhere = 0;
  for (const DiskLoad& disk : stats.disks) {
    if (number(disk.id) > hot_disks) hot_elsewhere += disk.hot_bytes;
    if (number(disk.id) <= hot_disks) CHECK(disk.coded_bytes == 0);
    if (number(disk.id) <= hot_disks) CHECK(disk_health(pool, number(disk.id)).record.replica);
  }
  CHECK(ratio(hot_elsewhere, stats.mirrored.bytes) == Approx(hot_disks == 1 ? 1 : 0).margin(0.1));
  library.require_to_outlive(1);
}

TEST_CASE("moves that name the same bytes twice move them once") {
  TestPool pool;
  Library library(pool);
  library.add("file", 100 * kKiB);
  pool.sync();
  const InodeId file = pool.find("file");
  with_parts(pool, [&](Wiring& parts) {
    const ObjectId id =
        parts.catalog.transact([&](Transaction& txn) { return txn.objects().find(file, 0)->id; });
    const MoveOutcome outcome =
        parts.mover.move({{id, 50, 9000}, {id}, {id, 0, 100}, {id}}, Repacking(Tier::kCoded));
    CHECK(outcome.moved_bytes == 100 * kKiB);
  });
  CHECK(where(pool).coded_bytes == 100 * kKiB);
  library.require_to_outlive(1);
}

TEST_CASE("a file that is renamed while a promote measures it is counted once") {
  TestPool pool({.hot_size = 512 * kKiB});
  const InodeId file = pool.write("file", pattern(1, 400 * kKiB));
  for (int i = 0; i < 5000; ++i) pool.write(std::to_string(i), "");
  pool.run(JobKind::kDemote);
  const JobId job = start_job(pool.pool(), {.kind = JobKind::kPromote, .inode = kRootInode});
  pool.pool().scheduler().step(Crew::kTiering);
  pool.rename("file", "renamed");
  CHECK(pool.wait_for(job).state == JobState::kDone);
  CHECK(locate(pool.pool(), file).cached_bytes == 400 * kKiB);
}

}  // namespace terrace::test
