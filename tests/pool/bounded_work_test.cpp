// However large a file, a flush or a queue is, no transaction takes long over it.
#include <fcntl.h>
#include <sys/stat.h>

#include "tests/pool/helpers.h"
#include "tiering/offline/check.h"

namespace terrace::test {
namespace {

void require_short_transactions(TestPool& pool) {
  CHECK(pool.catalog().longest_transaction() <= 3 * pool.environment.tuning.rows_per_transaction);
}

// Writes every second piece of 100 bytes, so that each becomes an extent.
void scatter(TestPool& pool, InodeId file, std::string& bytes, size_t pieces, size_t first = 0) {
  bytes.resize(std::max(bytes.size(), first + 200 * pieces - 100));
  for (size_t at = first; at < first + 200 * pieces; at += 200) {
    const std::string piece = pattern(at, 100);
    pool.tree().write(file, at, bytes_of(piece));
    bytes.replace(at, piece.size(), piece);
  }
  pool.sync();
}

}  // namespace

TEST_CASE("a file of thousands of extents is flushed, moved, reshaped and deleted in short transactions",
          "[bulk]") {
  TestPool pool({.sizes = equal_disks(3, kGiB)});
  const InodeId file = pool.write("image", "");
  std::string bytes;
  scatter(pool, file, bytes, 20'000);
  REQUIRE(where(pool).extents == 20'000);
  SECTION("overwritten in one piece") { pool.write("image", bytes = pattern(1, bytes.size())); }
  SECTION("allocated") { pool.tree().allocate(file, 0, 0, bytes.size()); }
  SECTION("zeroed") {
    pool.tree().allocate(file, FALLOC_FL_ZERO_RANGE, 10, bytes.size() - 10);
    bytes.replace(10, bytes.size(), bytes.size() - 10, '\0');
  }
  SECTION("truncated") {
    pool.tree().change(file, {.size = 250});
    bytes.resize(250);
  }
  SECTION("destaged, scrubbed and demoted") {
    for (const JobKind kind : {JobKind::kDestage, JobKind::kScrub, JobKind::kDemote}) pool.run(kind);
  }
  pool.sync();
  CHECK(pool.tree().seek(file, 0, true) == 0);
  CHECK((pool.read("image") == bytes));
  pool.remove("image");
  pool.settle();
  CHECK(pool.shard_bytes() == 0);
  require_short_transactions(pool);
}

TEST_CASE("victims, a long policy queue and many damaged files take short transactions", "[bulk]") {
  constexpr size_t kFiles = 3000;
  TestPool pool({.sizes = equal_disks(3), .redundancy = 1});
  const InodeId directory = pool.make_directory("d");
  for (size_t i = 0; i < kFiles; ++i) pool.write(fmt::format("d/{}", i), pattern(i, 1000));
  pool.sync();
  configure(pool, Setting::kHotSize, "64K");
  pool.settle();
  CHECK(gather_stats(pool.pool()).hot_used_bytes <= 64 * kKiB);

  set_policy(pool.pool(), directory, {.pin = Pin::kCold});
  pool.step();
  CHECK(pool.health().policy_queue > 1000);
  pool.settle();

  for (const size_t disk : {1, 2, 3}) delete_files(pool, disk, "shards/");
  require_short_transactions(pool);
  pool.reopen();
  pool.settle();
  HealthMonitor monitor(pool.pool(), "/mnt");
  Health health = monitor.report();
  while (!health.damaged.complete) health = monitor.report();
  CHECK(health.damaged.paths.size() == kFiles);
  require_short_transactions(pool);
}

TEST_CASE("a power cut in the middle of a long flush leaves a beginning of what was appended") {
  const std::string bytes = pattern(1, 3 * kObjectBytes);
  // Each step then needs a page from a disk, and a commit can come meanwhile, as another thread's would.
  TestPool pool({.sizes = equal_disks(2, kGiB),
                 .tuning = {.rows_per_transaction = 8, .cached_pages = 1, .cached_inodes = 1}});
  const InodeId file = pool.write("file", "");
  pool.reopen();
  pool.write("file", bytes);
  bool has_committed = false;
  pool.disks.before_call = [&](const SimCall& call) {
    if (call.kind != SimCallKind::kRead || call.name != kReplicaFile || std::exchange(has_committed, true))
      return;
    has_committed = pool.catalog().transact(
                        [](Transaction& txn) { return txn.ledger().get(Account::kMirroredBytes); }) != 0;
    if (!has_committed) return;
    pool.tree().sync_names();
    pool.disks.cut_power_in(0);
  };
  CHECK(errno_of([&] { pool.tree().sync(file); }) != 0);
  pool.disks.before_call = nullptr;
  pool.crash();
  CHECK(check_pool(pool.environment, pool.discover(), {}).sound());
  pool.open();
  const std::string found = pool.read("file");
  CHECK(!found.empty());
  CHECK(found.size() < bytes.size());
  CHECK(bytes.starts_with(found));
}

}  // namespace terrace::test
