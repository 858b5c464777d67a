#include <linux/falloc.h>

#include "tests/pool/helpers.h"

namespace terrace::test {

TEST_CASE("files of every tier read back after a remount") {
  const uint32_t redundancy = GENERATE(0, 1, 2, 3);
  TestPool pool({.sizes = equal_disks(5), .redundancy = redundancy});
  Library library(pool);
  library.add_some_of_each();
  library.add("several objects", 17 * kMiB + 3);
  REQUIRE(library.intact());
  pool.reopen();
  REQUIRE(library.intact());
  CHECK(where(pool).redundancy == redundancy);
  CHECK(pool.health().state == PoolState::kHealthy);
  CHECK(pool.health().failures_tolerated == redundancy);
}

TEST_CASE("random writes, truncations and holes match a model through every tier") {
  TestPool pool({.hot_size = 2 * kMiB});
  Random random(7);
  const InodeId file = pool.write("file", "");
  const uint64_t base = kObjectBytes - 600 * kKiB;
  std::string model;
  pool.tree().change(file, {.size = base});
  for (uint64_t round = 0; round < 1500; ++round) {
    const size_t at = random.below(1200 * kKiB);
    const size_t length = 1 + random.below(random.below(4) == 0 ? 200 * kKiB : 5000);
    const uint64_t choice = random.below(100);
    if (choice < 70) {
      pool.write("file", pattern(round, length), base + at);
      model.resize(std::max(model.size(), at + length));
      model.replace(at, length, pattern(round, length));
    } else if (choice < 74) {
      pool.tree().change(file, {.size = base + at});
      model.resize(at);
    } else if (choice < 80) {
      pool.tree().allocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, base + at, length);
      for (size_t i = at; i < std::min(model.size(), at + length); ++i) model[i] = 0;
    } else if (choice < 90) {
      pool.tree().sync(file);
    } else if (choice < 96) {
      pool.run(std::array{JobKind::kDestage, JobKind::kDemote, JobKind::kPromote}.at(random.below(3)));
    } else {
      pool.idle(std::chrono::seconds(2));
    }
    REQUIRE((pool.read(file, base + at / 2, length) == model.substr(std::min(model.size(), at / 2), length)));
  }
  pool.reopen();
  REQUIRE((pool.read(file, base) == model));
}

TEST_CASE("what is written is durable within five seconds") {
  TestPool pool;
  pool.write("file", "no fsync");
  pool.idle(std::chrono::seconds(2));
  pool.crash();
  pool.open();
  CHECK(pool.read("file") == "no fsync");
}

TEST_CASE("an fsync does not wait for another file's bulk data") {
  TestPool pool({.sizes = equal_disks(4, 1024 * kMiB)});
  pool.write("bulk", pattern(1, 8 * kMiB));
  pool.tree().sync(pool.write("small", "note"));
  CHECK(pool.shard_bytes() < 64 * kKiB);
  pool.crash();
  pool.open();
  CHECK(pool.read("small") == "note");
  CHECK(pool.read("bulk").empty());
}

TEST_CASE("deleting and overwriting give the space back") {
  TestPool pool;
  const bool holes = GENERATE(true, false);
  for (const std::string& path : pool.paths()) pool.disks.set_faults(path, {.no_holes = !holes});
  Library library(pool);
  for (int round = 0; round < 5; ++round) {
    library.add("overwritten", 2 * kMiB);
    pool.sync();
  }
  library.add_some_of_each();
  pool.settle();
  CHECK(pool.shard_bytes() < library.bytes() * 5 / 2);
  library.remove("overwritten");
  for (const std::string tier : {"coded", "cached", "mirrored"}) {
    for (const std::string& name : pool.list(tier)) library.remove(fmt::format("{}/{}", tier, name));
  }
  pool.settle();
  CHECK(pool.shard_bytes() == 0);
}

TEST_CASE("a sparse file of 100 TiB costs nothing") {
  TestPool pool;
  const InodeId file = pool.write("sparse", "end", 100 * kTiB);
  pool.reopen();
  CHECK(pool.tree().attributes(file).size == 100 * kTiB + 3);
  CHECK(pool.tree().attributes(file).allocated_bytes == 3);
  CHECK(pool.read(file, 100 * kTiB - 2) == std::string("\0\0end", 5));
  CHECK(pool.tree().seek(file, 0, true) == 100 * kTiB);
  CHECK(pool.tree().seek(file, 5, false) == 5);
  CHECK(pool.shard_bytes() < 32 * kKiB);
}

TEST_CASE("a deleted file lives while it is referred to, and is swept after a crash") {
  TestPool pool;
  const InodeId file = pool.write("open", pattern(1, 300 * kKiB));
  pool.tree().lookup(kRootInode, "open");
  pool.remove("open");
  pool.settle();
  CHECK((pool.read(file) == pattern(1, 300 * kKiB)));
  pool.crash();
  pool.open();
  pool.settle();
  CHECK(errno_of([&] { pool.tree().attributes(file); }) == ESTALE);
  CHECK(pool.shard_bytes() == 0);
}

TEST_CASE("ids are not used again after a crash") {
  TestPool pool;
  const InodeId lost = pool.write("never committed", "x");
  pool.crash();
  pool.open();
  CHECK(pool.write("next", "y") > lost);
}

TEST_CASE("a small file lies in one shard, and a 4 KiB read of it is one request") {
  TestPool pool({.sizes = equal_disks(6, 256 * kMiB)});
  for (int i = 0; i < 300; ++i) pool.write(fmt::format("file{}", i), pattern(i, 1000 + 97 * i));
  pool.run(JobKind::kDemote);
  for (int i = 0; i < 300; i += 7) {
    pool.reopen();
    int reads = 0;
    pool.disks.before_call = [&](const SimCall& call) {
      reads += call.kind == SimCallKind::kRead && call.name.starts_with("shards/") ? 1 : 0;
    };
    CHECK((pool.read(fmt::format("file{}", i)) == pattern(i, 1000 + 97 * i)));
    pool.disks.before_call = nullptr;
    CHECK(reads == 1);
  }
}

}  // namespace terrace::test
