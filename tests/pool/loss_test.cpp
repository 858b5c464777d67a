// A dead disk and rot on another: all else is protected, and the rest is named and can be healed.
#include "tests/pool/helpers.h"
#include "tiering/offline/check.h"

namespace terrace::test {
namespace {

constexpr size_t kFilmBytes = 3 * kMiB;

// One block of the file's first stripe rots, and the disk of the next shard dies.
struct Mishap {
  explicit Mishap(bool coded, uint64_t seed = 1) : pool({.seed = seed}) {
    pool.write("film", film);
    pool.sync();
    if (coded) pool.run(JobKind::kDemote);
    const StripePtr stripe = pool.first_stripe("film");
    zero_block(pool, number(stripe->shards[0].disk), shard_path({stripe->id, 0}), 10);
    dead = stripe->shards[1].disk;
    pool.disks.unplug(TestPool::disk(number(dead)));
  }

  JobStatus replace(OnLoss on_loss = OnLoss::kKeepDisk) {
    return pool.wait_for(replace_disk(pool.pool(), dead, pool.new_disk(64 * kMiB), {}, false, on_loss).job);
  }

  // Requires EIO in just the ranges that status names, and the right bytes elsewhere.
  std::vector<DamagedRange> require_only_named_ranges_lost(const std::vector<DamagedRange>& ranges) {
    REQUIRE_FALSE(ranges.empty());
    const InodeId inode = pool.find("film");
    uint64_t at = 0;
    uint64_t lost = 0;
    for (const DamagedRange& range : ranges) {
      CHECK(range.path == "film");
      CHECK((pool.read(inode, at, range.offset - at) == film.substr(at, range.offset - at)));
      for (at = range.offset; at < range.offset + range.length; at += kBlockBytes)
        CHECK(errno_of([&] { pool.read(inode, at, kBlockBytes); }) == EIO);
      lost += range.length;
    }
    CHECK((pool.read(inode, at) == film.substr(at)));
    CHECK(lost <= 16 * kKiB);
    return ranges;
  }

  void overwrite(const std::vector<DamagedRange>& ranges) {
    for (const DamagedRange& range : ranges)
      pool.write("film", film.substr(range.offset, range.length), range.offset);
    pool.settle();
  }

  void require_healthy() {
    CHECK(pool.health().state == PoolState::kHealthy);
    CHECK(pool.health().failures_tolerated == 1);
    CHECK((pool.read("film") == film));
    pool.run(JobKind::kScrub);
    pool.close();
    CHECK(check_pool(pool.environment, pool.discover(), {.read_data = true}).sound());
  }

  TestPool pool;
  const std::string film = pattern(1, kFilmBytes);
  DiskId dead{};
};

}  // namespace

TEST_CASE("a replacement protects all but the lost blocks, and an overwrite heals those") {
  Mishap mishap(GENERATE(true, false));
  TestPool& pool = mishap.pool;
  const JobStatus failed = mishap.replace();
  CHECK(failed.state == JobState::kFailed);
  CHECK(mentions(failed.message, "--accept-loss"));
  CHECK(mentions(finding_about(pool, "has failed").command, "disk remove --accept-loss"));
  const std::vector<DamagedRange> ranges =
      mishap.require_only_named_ranges_lost(pool.health().damaged.ranges);

  SECTION("the rest outlives any other disk") {
    pool.close();
    for (const std::string& path : pool.paths()) {
      if (!pool.disks.exists(path)) continue;
      pool.disks.unplug(path);
      // With the dead one's successor, the dead one's domain has a member left.
      if (errno_of([&] { pool.open({.degraded = true, .read_only = true}); }) != 0)
        FAIL("no mount without " << path);
      mishap.require_only_named_ranges_lost(ranges);
      pool.close();
      pool.disks.plug(path);
    }
  }
  SECTION("an overwrite lets the disk go") {
    mishap.overwrite(ranges);
    CHECK(pool.health().damaged.paths.empty());
    CHECK(finding_about(pool, "has failed").command ==
          fmt::format("terrace disk remove /mnt {}", number(mishap.dead)));
    finish(pool, remove_disk(pool.pool(), mishap.dead));
    pool.settle();
    mishap.require_healthy();
  }
  SECTION("the disk's return brings them back") {
    pool.disks.plug(TestPool::disk(number(mishap.dead)));
    pool.settle();
    mishap.require_healthy();
  }
}

TEST_CASE("a loss that was accepted gives EIO until it is overwritten, and stays on record") {
  Mishap mishap(GENERATE(true, false));
  TestPool& pool = mishap.pool;
  if (GENERATE(true, false)) {
    REQUIRE(mishap.replace(OnLoss::kAccept).state == JobState::kDone);
  } else {
    finish(pool, remove_disk(pool.pool(), mishap.dead, OnLoss::kAccept));
  }
  CHECK_FALSE(pool.members().find(mishap.dead));
  CHECK(mentions(message_of([&] { pool.run(JobKind::kScrub); }), "could not be repaired"));
  pool.close();
  const CheckReport report =
      check_pool(pool.environment, pool.discover(), {.read_data = GENERATE(true, false)});
  CHECK(report.count(ProblemKind::kInconsistent) == 0);
  CHECK(std::ranges::count(report.problems, "lost: 'film' cannot be read whole") == 1);
  pool.open();
  pool.settle();
  CHECK(pool.health().state == PoolState::kDamaged);
  mishap.overwrite(mishap.require_only_named_ranges_lost(pool.health().damaged.ranges));
  mishap.require_healthy();
}

TEST_CASE("accepting a loss survives a power cut at any point, and loses no more", "[bulk]") {
  for (uint64_t changes = 0, cut = 1; cut != 0; changes += 3) {
    CAPTURE(changes);
    Mishap mishap(true, changes + 1);
    TestPool& pool = mishap.pool;
    const JobId job = remove_disk(pool.pool(), mishap.dead, OnLoss::kAccept).job;
    pool.disks.cut_power_in(changes);
    errno_of([&] { pool.wait_for(job); });
    cut = pool.disks.has_power() ? 0 : 1;
    pool.crash();
    REQUIRE(check_pool(pool.environment, pool.discover(), {}).count(ProblemKind::kInconsistent) == 0);
    pool.open();
    pool.settle();
    CHECK_FALSE(pool.members().find(mishap.dead));
    mishap.require_only_named_ranges_lost(pool.health().damaged.ranges);
  }
}

TEST_CASE("a dead disk with data of redundancy 0 can be given up, and the other data is whole") {
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  set_policy(pool.pool(), pool.make_directory("scratch"), {.redundancy = 0U});
  library.add("scratch/a", 4 * kMiB);
  pool.run(JobKind::kDemote, "scratch");
  pool.disks.unplug("/disk2");
  CHECK(pool.wait_for(remove_disk(pool.pool(), DiskId{2}).job).state == JobState::kFailed);
  finish(pool, remove_disk(pool.pool(), DiskId{2}, OnLoss::kAccept));
  pool.reopen();
  CHECK(library.unreadable() == pool.health().damaged.paths);
  CHECK(library.unreadable() == std::vector<std::string>{"scratch/a"});
  library.remove("scratch/a");
  pool.settle();
  CHECK(pool.health().state == PoolState::kHealthy);
}

}  // namespace terrace::test
