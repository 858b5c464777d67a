// Files that share their coded bytes.
#include <linux/falloc.h>

#include "fs/tree/frozen_tree.h"
#include "tests/pool/helpers.h"
#include "tiering/offline/check.h"

namespace terrace::test {
namespace {

// A cold file and two copies of it, in a directory each.
struct Triplets {
  explicit Triplets(const TestPoolOptions& options = {})
      : pool(options), bytes((options.compression ? prose : pattern)(1, 9 * kMiB)) {
    for (const char* directory : {"a", "b", "c"}) pool.make_directory(directory);
    pool.write("a/file", bytes);
    pool.run(JobKind::kDemote);
    pool.settle();
    cost_of_one = pool.shard_bytes();
    for (const char* path : {"b/file", "c/file"}) pool.copy("a/file", path);
  }
  double cost() {
    pool.settle();
    return ratio(pool.shard_bytes(), cost_of_one);
  }
  void require_sound() {
    pool.close();
    CHECK(check_pool(pool.environment, pool.discover(), {}).problems.empty());
  }

  TestPool pool;
  std::string bytes;
  uint64_t cost_of_one = 0;
};

TEST_CASE("copies cost nothing, also once the original is gone and the disks have changed") {
  TestPoolOptions options{.layout = GENERATE(FileLayout::kStriped, FileLayout::kWhole),
                          .compression = GENERATE(std::optional<Compression>(), 1)};
  options.tuning.batch_bytes = 2 * kMiB;
  Triplets files(options);
  TestPool& pool = files.pool;
  CHECK(files.cost() == 1);
  CHECK(where(pool, "b").shared_bytes == files.bytes.size());
  CHECK(gather_stats(pool.pool()).saved_by_clones_bytes > 0);
  pool.remove("a/file");
  finish(pool, add_disk(pool.pool(), {pool.new_disk(64 * kMiB)}, false));
  pool.run(JobKind::kRestripe);
  CHECK(files.cost() < 1.05);
  pool.disks.unplug("/disk1");
  pool.idle(std::chrono::seconds(1));
  for (const size_t disk : {1, 2}) finish(pool, remove_disk(pool.pool(), DiskId{disk}, {}));
  // Parity is now a half of the data, and not a third.
  CHECK(files.cost() < 1.2);
  CHECK(where(pool, "b").shared_bytes == files.bytes.size());
  for (const char* path : {"b/file", "c/file"}) CHECK((pool.read(path) == files.bytes));
  pool.remove("b/file");
  CHECK(where(pool, "c").shared_bytes == 0);
  pool.remove("c/file");
  CHECK(files.cost() == 0);
}

TEST_CASE("copies are independent for writing, and stay shared when they are destaged") {
  Triplets files;
  std::string changed = files.bytes;
  Random dice(1);
  for (int i = 0; i < 700; ++i) {
    const uint64_t at = dice.below(kObjectBytes);
    files.pool.write("b/file", changed.replace(at, 100, pattern(at, 100)).substr(at, 100), at);
  }
  files.pool.run(JobKind::kDemote);
  CHECK(files.cost() < 1.05);
  CHECK((files.pool.read("b/file") == changed));
  CHECK((files.pool.read("a/file") == files.bytes));
  files.require_sound();
}

TEST_CASE("compaction keeps the union of what the copies still have, once") {
  Triplets files;
  TestPool& pool = files.pool;
  pool.remove("a/file");
  std::map<std::string, std::string> expected;
  for (const auto& [path, kept_from] : {std::pair("b/file", 0), {"c/file", 3000}}) {
    std::string& bytes = expected[path] = files.bytes;
    for (uint64_t at = kept_from + 6000; at + 30'000 < bytes.size(); at += 36'000) {
      pool.tree().allocate(pool.find(path), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, at, 30'000);
      bytes.replace(at, 30'000, 30'000, '\0');
    }
  }
  // Each has a sixth, and together they have a quarter.
  CHECK(files.cost() < 0.3);
  for (const auto& [path, bytes] : expected) CHECK((pool.read(path) == bytes));
  files.require_sound();
}

TEST_CASE("a stronger policy gives one copy bytes of its own, and on all of them keeps them shared") {
  Triplets files;
  const bool for_all = GENERATE(false, true);
  set_policy(files.pool.pool(), files.pool.find(for_all ? "" : "b"), {.redundancy = 2});
  CHECK(files.cost() == Approx(for_all ? 1.5 : 2.5).margin(0.05));
  CHECK(where(files.pool, "b").redundancy == 2);
  CHECK(where(files.pool, "c").redundancy == (for_all ? 2 : 1));
  files.pool.copy("c/file", "b/other");
  CHECK(where(files.pool, "b").redundancy == 2);
}

TEST_CASE("a copy has the holes and the newest bytes of its source, at any offset") {
  TestPool pool;
  pool.write("source", pattern(1, 3 * kMiB), 5);
  pool.run(JobKind::kDemote);
  pool.write("source", "mirrored", 70'000);
  pool.sync();
  pool.write("source", "buffered", 9 * kMiB);
  pool.write("copy", pattern(2, 5 * kMiB));
  const std::string expected = pool.read("copy").substr(0, 777) + pool.read("source").substr(3);
  const InodeId copy = pool.copy("source", "copy", {3, kGiB}, 777);
  CHECK((pool.read("copy") == expected));
  CHECK(where(pool, "copy").shared_bytes > 2 * kMiB);
  CHECK(pool.tree().attributes(copy).allocated_bytes < 4 * kMiB);
}

TEST_CASE("a copy out of a snapshot shares its bytes, and outlives it") {
  Triplets files;
  TestPool& pool = files.pool;
  const InodeId original = pool.find("a/file");
  const SnapshotId snapshot = pool.pool().snapshotter().take("then", false).id;
  for (const char* path : {"a/file", "b/file", "c/file"}) pool.remove(path);
  FrozenTree then(pool.pool().file_access(), snapshot);
  ReadCursor cursor;
  CHECK(pool.tree().copy(then, original, {0, kGiB}, cursor, pool.write("back", ""), 0) == files.bytes.size());
  CHECK(files.cost() == 1);
  pool.pool().snapshotter().remove({snapshot});
  CHECK(files.cost() == 1);
  CHECK((pool.read("back") == files.bytes));
  files.require_sound();
}

TEST_CASE("more copies than a transaction takes all move together") {
  TestPoolOptions options;
  options.tuning.rows_per_transaction = 8;
  TestPool pool(options);
  pool.write("file", pattern(1, 300'000));
  pool.run(JobKind::kDemote);
  for (int i = 0; i < 60; ++i) pool.copy("file", std::to_string(i));
  finish(pool, remove_disk(pool.pool(), DiskId{1}, {}));
  pool.settle();
  CHECK(pool.shard_bytes() < 500'000);
  CHECK((pool.read("59") == pattern(1, 300'000)));
}

TEST_CASE("what is lost is named for every copy, and is not copied") {
  Triplets files;
  for (const size_t disk : {1, 2}) zero_block(files.pool, disk, "shards/", 2);
  CHECK(errno_of([&] { files.pool.run(JobKind::kScrub); }) != 0);
  CHECK(files.pool.health().damaged.paths == std::vector<std::string>{"a/file", "b/file", "c/file"});
  CHECK(errno_of([&] { files.pool.copy("a/file", "fourth"); }) == EIO);
}

}  // namespace
}  // namespace terrace::test
