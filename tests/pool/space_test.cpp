// What df promises, and a pool that is full.
#include <latch>
#include <thread>

#include "tests/pool/filling.h"

namespace terrace::test {

TEST_CASE("what df promises can be written", "[bulk]") {
  const auto [sizes, redundancy] =
      GENERATE(table<std::vector<uint64_t>, uint32_t>({{{100, 100, 1000}, 1},
                                                       {{128, 128, 64, 32, 32, 32}, 1},
                                                       {{64, 64}, 1},
                                                       {{96, 64, 64, 48, 32}, 2},
                                                       {{64, 32}, 0}}));
  std::vector<uint64_t> bytes;
  for (const uint64_t size : sizes) bytes.push_back(size * kMiB);
  TestPool pool({.sizes = bytes, .redundancy = redundancy});
  // Through the hot tier, or as a stream.
  if (GENERATE(false, true)) configure(pool, Setting::kStreamCutoff, "1T");
  const uint64_t promised = available(pool);
  const uint64_t written = fill(pool, "file");
  CAPTURE(sizes, promised, written);
  CHECK(ratio(written, promised) == Approx(1).margin(0.03));
  CHECK(ratio(written, usable_bytes(bytes, redundancy)) > 0.88);
  pool.reopen();
  CHECK(pool.tree().attributes(pool.find("file")).size == written);
  CHECK((pool.read(pool.find("file"), written - 256 * kKiB) == pattern(1, 256 * kKiB)));
  CHECK(where(pool).redundancy == redundancy);
}

TEST_CASE("df follows the directory's policy, and other programs' files") {
  TestPool pool;
  pool.make_directory("strong");
  set_policy(pool.pool(), pool.find("strong"), {.redundancy = 2});
  CHECK(ratio(available(pool, "strong"), available(pool)) == Approx(2.0 / 3).margin(0.01));
  const uint64_t before = available(pool);
  pool.disks.set_faults("/disk1", {.foreign_bytes = 30 * kMiB});
  pool.step();
  CHECK(ratio(before - available(pool), 30 * kMiB) == Approx(0.97).margin(0.01));
  const uint64_t promised = available(pool, "strong");
  CHECK(ratio(fill(pool, "strong/file"), promised) == Approx(1).margin(0.04));
}

TEST_CASE("a full pool idles, and lets its user delete, truncate, remount and add a disk") {
  TestPool pool({.sizes = equal_disks(3, 32 * kMiB)});
  Library library(pool);
  library.add_some_of_each();
  library.add("large", 10 * kMiB);
  const uint64_t written = fill(pool, "filler");
  pool.settle();
  pool.idle(std::chrono::seconds(5));
  const uint64_t changes = total_traffic(pool).changes;
  pool.idle(std::chrono::minutes(5));
  CHECK(total_traffic(pool).changes == changes);
  CHECK(pool.health().findings.size() == 1);
  CHECK(finding_about(pool, "The pool is full").severity == PoolState::kDegraded);

  pool.reopen();
  library.remove("large");
  CHECK(fill(pool, "second") > 9 * kMiB);
  pool.tree().change(pool.find("filler"), {.size = written - 5 * kMiB});
  CHECK(fill(pool, "third") > 4 * kMiB);
  finish(pool, add_disk(pool.pool(), {pool.new_disk(32 * kMiB)}, false));
  const uint64_t promised = available(pool);
  CHECK(promised > 18 * kMiB);
  CHECK(ratio(fill(pool, "fourth"), promised) == Approx(1).margin(0.06));
  CHECK(library.intact());
}

TEST_CASE("space that is dead within stripes is compacted before any ENOSPC") {
  TestPool pool({.sizes = equal_disks(4, 32 * kMiB)});
  Library library(pool);
  for (int i = 0; i < 600; ++i) library.add(fmt::format("file{}", i), 100 * kKiB);
  pool.run(JobKind::kDemote);
  for (int i = 0; i < 600; i += 10) library.remove(fmt::format("file{}", i));
  const uint64_t promised = available(pool);
  CHECK(ratio(fill(pool, "filler"), promised) > 0.95);
  CHECK(gather_stats(pool.pool()).activity.compacted_bytes > 0);
  CHECK(library.intact());
}

TEST_CASE("a stripe that is sparse only by its padding is not compacted for ever") {
  TestPool pool;
  for (int size = 20; size <= 64; size += 4) {
    for (int i = 0; i < 4 + size % 7; ++i)
      pool.write(fmt::format("file{}-{}", size, i), pattern(i, size * kKiB));
    pool.run(JobKind::kDemote);
    int steps = 0;
    const auto ask_for_room = [&](Transaction&) {
      if (++steps < 100) pool.pool().file_access().gate.make_room(Shortage::kSpace, "no more");
    };
    CHECK(errno_of([&] { pool.catalog().transact(ask_for_room); }) == ENOSPC);
    REQUIRE(steps < 100);
  }
}

TEST_CASE("allocated space is kept for its file when the pool fills") {
  TestPool pool({.sizes = equal_disks(3, 32 * kMiB)});
  const InodeId file = pool.write("allocated", "");
  CHECK(errno_of([&] { pool.tree().allocate(file, 0, 0, kGiB); }) == ENOSPC);
  pool.tree().allocate(file, 0, 0, 20 * kMiB);
  CHECK(pool.tree().attributes(file).allocated_bytes == 20 * kMiB);
  fill(pool, "filler");
  pool.write("allocated", pattern(5, 20 * kMiB));
  pool.reopen();
  CHECK((pool.read(file) == pattern(5, 20 * kMiB)));
}

TEST_CASE("making empty files until the pool is full ends in ENOSPC, and they can be deleted") {
  TestPool pool({.sizes = equal_disks(3, 16 * kMiB)});
  int made = 0;
  const auto name = [](int i) { return fmt::format("{:0>200}", i); };
  CHECK(errno_of([&] {
          for (; made < 1'000'000; ++made) {
            pool.write(name(made), "");
            if (made % 500 == 0) pool.idle(std::chrono::seconds(2));
          }
        }) == ENOSPC);
  pool.reopen();
  for (int i = 0; i < made; ++i) pool.remove(name(i));
  pool.reopen();
  CHECK(pool.list("").empty());
  CHECK(errno_of([&] { pool.write("again", pattern(1, kMiB)); }) == 0);
}

TEST_CASE("allocations that run side by side together take no more than df promised", "[threads]") {
  TestPool pool({.sizes = equal_disks(3, 64 * kGiB), .execution = Execution::kThreads});
  const uint64_t promised = pool.health().space.available_bytes;
  const std::array files{pool.write("one", ""), pool.write("other", "")};
  std::atomic<int> successes = 0;
  std::latch start(2);
  const auto allocate = [&](InodeId file) {
    start.arrive_and_wait();
    successes += errno_of([&] { pool.tree().allocate(file, 0, 0, promised / 10 * 6); }) == 0 ? 1 : 0;
  };
  std::thread other(allocate, files.back());
  allocate(files.front());
  other.join();
  CHECK(successes < 2);
  CHECK(pool.tree().attributes(files.front()).allocated_bytes +
            pool.tree().attributes(files.back()).allocated_bytes <=
        promised);
}

}  // namespace terrace::test
