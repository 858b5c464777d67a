// Room that was promised is there when it is needed: by df, to fallocate, and to policies.
#include <fcntl.h>

#include <numeric>

#include "tests/pool/filling.h"

namespace terrace::test {
namespace {

InodeId allocate_file(TestPool& pool, const std::string& path, uint64_t bytes, int mode = 0) {
  const InodeId file = pool.write(path, "");
  pool.tree().allocate(file, mode, 0, bytes);
  return file;
}

// Writes each piece once, in random order, while time passes. Returns the bytes that were refused.
uint64_t write_scattered(TestPool& pool, InodeId file, std::string_view bytes, uint64_t piece) {
  std::vector<uint64_t> order(divide_up(bytes.size(), piece));
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [](uint64_t index) { return mix(index); });
  uint64_t written = 0;
  for (const uint64_t index : order) {
    const std::string_view part = bytes.substr(index * piece, piece);
    if (errno_of([&] { pool.tree().write(file, index * piece, bytes_of(part)); }) != 0) break;
    written += part.size();
    if (written % (2 * kMiB) >= part.size()) continue;
    pool.clock.advance(std::chrono::milliseconds(500));
    pool.step();
  }
  return bytes.size() - written;
}

void make_directory_at(TestPool& pool, const std::string& path, uint32_t redundancy) {
  set_policy(pool.pool(), pool.make_directory(path), {.redundancy = redundancy});
}

// Files of 1 MiB, named by their numbers.
void add_files(Library& library, const std::string& directory, int count) {
  for (int i = 0; i < count; ++i) library.add(fmt::format("{}/{}", directory, i), kMiB);
}

}  // namespace

TEST_CASE("allocated space takes scattered pieces when the pool is full", "[space][bulk]") {
  const auto [disks, redundancy, piece, percent] =
      GENERATE(table<size_t, uint32_t, uint64_t, uint64_t>({{4, 1, 4 * kKiB, 55},
                                                            {4, 1, 16 * kKiB, 90},
                                                            {4, 1, 64 * kKiB, 90},
                                                            {4, 1, kMiB, 100},
                                                            {2, 1, 5000, 80},
                                                            {8, 2, 4 * kKiB, 40}}));
  CAPTURE(disks, redundancy, piece, percent);
  TestPool pool({.sizes = equal_disks(disks, 24 * kMiB), .redundancy = redundancy});
  const InodeId file = pool.write("download", "");
  pool.write("filler", "");
  const std::string contents = pattern(7, available(pool) * percent / 100);
  pool.tree().allocate(file, 0, 0, contents.size());
  fill(pool, "filler");
  REQUIRE(write_scattered(pool, file, contents, piece) == 0);
  pool.tree().sync(file);
  pool.reopen();
  CHECK((pool.read(file) == contents));
  CHECK(where(pool).redundancy == redundancy);
  require_to_rest(pool);
}

TEST_CASE("allocated space is kept at its file's redundancy, also after a remount", "[space]") {
  TestPool pool({.sizes = equal_disks(4, 24 * kMiB)});
  make_directory_at(pool, "strong", 3);
  make_directory_at(pool, "weak", 0);
  pool.settle();
  const uint64_t before = available(pool, "weak");
  const InodeId file = allocate_file(pool, "strong/file", 10 * kMiB);
  if (GENERATE(false, true)) pool.reopen();
  pool.settle();
  CHECK(ratio(before - available(pool, "weak"), 40 * kMiB) == Approx(1.05).margin(0.05));
  fill(pool, "weak/filler");
  REQUIRE(write_scattered(pool, file, pattern(2, 10 * kMiB), 256 * kKiB) == 0);
  pool.reopen();
  CHECK(where(pool, "strong").redundancy == 3);
}

TEST_CASE("a full pool takes appends and overlapping pages in allocated space, and no more", "[space]") {
  TestPool pool({.sizes = equal_disks(3, 16 * kMiB)});
  const InodeId file = allocate_file(pool, "log", 4 * kMiB, FALLOC_FL_KEEP_SIZE);
  fill(pool, "filler");
  fill(pool, "filler", 64);
  const std::string contents = pattern(3, 4 * kMiB);
  pool.tree().write(file, std::nullopt, bytes_of(contents.substr(0, kMiB + 100)));
  pool.sync();
  pool.write("log", contents.substr(kMiB), kMiB);
  pool.reopen();
  CHECK((pool.read(file) == contents));
  CHECK(errno_of([&] { pool.write("log", contents, 4 * kMiB); }) == ENOSPC);
}

TEST_CASE("names do not take allocated space", "[space]") {
  TestPool pool({.sizes = equal_disks(3, 16 * kMiB)});
  const InodeId file = allocate_file(pool, "allocated", 16 * kMiB);
  CHECK(errno_of([&] {
          for (int made = 0; made < 100'000; ++made) {
            pool.write(fmt::format("{:0>200}", made), "");
            if (made % 100 == 0) pool.sync();
          }
        }) == ENOSPC);
  CHECK(write_scattered(pool, file, pattern(2, 16 * kMiB), kMiB) == 0);
  pool.sync();
}

TEST_CASE("tiny scattered writes that were accepted can be flushed", "[space][bulk]") {
  TestPool pool({.sizes = equal_disks(6, 16 * kMiB)});
  const InodeId file = pool.write("sparse", "");
  pool.write("filler", pattern(1, available(pool) - 12 * kMiB));
  uint64_t accepted = 0;
  while (errno_of([&] { pool.tree().write(file, 2 * accepted, bytes_of("x")); }) == 0) ++accepted;
  pool.reopen();
  CHECK(pool.tree().attributes(file).size == 2 * accepted - 1);
  CHECK(pool.catalog().transact(
            [&](Transaction& txn) { return pool.pool().space(txn).room_keeping(1, 50); }) != 0);
}

TEST_CASE("whatever df shows can be written, after random deletions from a full pool", "[space][bulk]") {
  const uint64_t seed = GENERATE(range(0, 12));
  const std::array<TestPoolOptions, 6> layouts = {
      TestPoolOptions{.sizes = equal_disks(4, 24 * kMiB)},
      TestPoolOptions{.sizes = equal_disks(2, 24 * kMiB)},
      TestPoolOptions{.sizes = {40 * kMiB, 32 * kMiB, 16 * kMiB, 16 * kMiB}},
      TestPoolOptions{.sizes = equal_disks(5, 16 * kMiB), .hot_disks = 2},
      TestPoolOptions{.sizes = equal_disks(6, 16 * kMiB), .redundancy = 2},
      TestPoolOptions{.sizes = equal_disks(5, 16 * kMiB)}};
  TestPoolOptions options = layouts.at(seed % layouts.size());
  options.seed = seed;
  TestPool pool(options);
  make_directory_at(pool, "weak", 0);
  pool.make_directory("usual");
  if (seed % layouts.size() == layouts.size() - 1) {
    pool.disks.unplug(TestPool::disk(5));
    pool.step();
  }
  Random random(seed);
  Library library(pool);
  std::vector<std::string> files;
  int made = 0;
  for (int round = 0; round < 8; ++round) {
    while (true) {
      const std::string directory = random.next() % 4 == 0 ? "weak" : "usual";
      const std::string path = fmt::format("{}/{}", directory, ++made);
      CAPTURE(seed, round, path);
      pool.write(path, "");
      // The new name, and the rows of the earlier files, count once they are committed.
      if (available(pool, directory) < 4 * kMiB) pool.sync();
      const uint64_t shown = available(pool, directory);
      if (shown < 16 * kKiB) break;
      const uint64_t size = std::min(shown, 1 + random.next() % (kMiB >> random.next() % 4));
      CAPTURE(shown, size);
      REQUIRE(errno_of([&] { library.add(path, size); }) == 0);
      files.push_back(path);
      if (made % 8 == 0) pool.step();
    }
    for (uint64_t count = 1 + random.next() % 6; count != 0; --count) {
      std::swap(files.at(random.next() % files.size()), files.back());
      library.remove(files.back());
      files.pop_back();
    }
  }
  require_to_rest(pool);
  pool.reopen();
  CHECK(library.intact());
}

TEST_CASE("a little room in a single stripe of a full pool can be written", "[space]") {
  TestPool pool({.sizes = equal_disks(4, 32 * kMiB)});
  const InodeId late = pool.write("late", "");
  set_policy(pool.pool(), pool.write("filler", ""), {.pin = Pin::kCold});
  fill(pool, "filler", kMiB);
  fill(pool, "filler", 4 * kKiB);
  pool.settle();
  // Each hole is about a twelfth of its stripe.
  for (uint64_t at = 0; at < 24 * kMiB; at += 2 * kMiB)
    pool.tree().allocate(pool.find("filler"), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, at, 52 * kKiB);
  const uint64_t shown = available(pool);
  REQUIRE(shown > 128 * kKiB);
  pool.tree().write(late, 0, bytes_of(pattern(1, shown - 4 * kKiB)));
  pool.sync();
}

TEST_CASE("df does not promise the padding between small files", "[space]") {
  TestPool pool({.sizes = equal_disks(4, 24 * kMiB)});
  const std::string contents = pattern(1, 64 * kKiB);
  for (int i = 0; errno_of([&] { pool.write(std::to_string(i), contents); }) == 0; ++i) {
    if (i % 50 == 0) pool.step();
  }
  pool.reopen();
  const uint64_t shown = available(pool);
  CHECK(fill(pool, "filler", 16 * kKiB) + 256 * kKiB > shown);
}

TEST_CASE("a policy that is inherited again needs room, as one that is named does", "[space]") {
  TestPool pool({.sizes = equal_disks(4, 16 * kMiB), .hot_size = 4 * kMiB});
  make_directory_at(pool, "scratch", 0);
  Library library(pool);
  add_files(library, "scratch", 44);
  const auto inherit = [&] {
    set_policy(pool.pool(), pool.find("scratch"), {.redundancy = std::optional<uint32_t>()});
  };
  CHECK(mentions(message_of(inherit), "at redundancy 1 there is room for only"));
  CHECK(get_policy(pool.pool(), pool.find("scratch")).effective.redundancy == 0);

  SECTION("files with a policy of their own need none") {
    for (int i = 0; i < 30; ++i)
      set_policy(pool.pool(), pool.find(fmt::format("scratch/{}", i)), {.redundancy = 0});
  }
  SECTION("deleting makes it") {
    for (int i = 0; i < 12; ++i) library.remove(fmt::format("scratch/{}", i));
  }
  inherit();
  pool.settle();
  CHECK(where(pool, "scratch/43").redundancy == 1);
  CHECK(pool.health().policy_queue == 0);
}

TEST_CASE("allocated space counts when the redundancy is raised", "[space]") {
  TestPool pool({.sizes = equal_disks(3, 16 * kMiB)});
  const InodeId file = allocate_file(pool, "file", 20 * kMiB);
  CHECK(errno_of([&] { set_policy(pool.pool(), file, {.redundancy = 2}); }) == ENOSPC);
}

TEST_CASE("writers do not take the room of a policy that was accepted", "[space]") {
  TestPool pool({.sizes = equal_disks(4, 24 * kMiB)});
  pool.make_directory("photos");
  Library library(pool);
  add_files(library, "photos", 24);
  pool.run(JobKind::kDemote);
  const InodeId filler = pool.write("filler", "");
  set_policy(pool.pool(), pool.find("photos"), {.redundancy = 2});
  if (GENERATE(false, true)) pool.reopen();
  pool.step();
  // No background work runs while this fills the pool.
  const std::string chunk = pattern(1, 256 * kKiB);
  while (errno_of([&] { pool.tree().write(filler, std::nullopt, bytes_of(chunk)); }) == 0) {
  }
  CHECK(pool.tree().attributes(filler).size > 20 * kMiB);
  pool.settle();
  CHECK(where(pool, "photos").redundancy == 2);
  CHECK(library.intact());
}

TEST_CASE("a rename that asks for more than fits leaves the pool usable, until there is room", "[space]") {
  TestPool pool({.sizes = equal_disks(4, 24 * kMiB)});
  make_directory_at(pool, "strong", 2);
  make_directory_at(pool, "weak", 0);
  pool.make_directory("weak/films");
  Library library(pool);
  add_files(library, "weak/films", 60);
  pool.settle();
  const uint64_t before = available(pool);
  pool.rename("weak/films", "strong/films");
  require_to_rest(pool);
  CHECK(pool.health().policy_queue == 60);
  CHECK(ratio(available(pool), before) > 0.95);
  pool.write("small", pattern(1, kMiB));
  pool.sync();

  with_parts(pool, [](Wiring& parts) {
    CHECK(mentions(message_of([&] {
                     for (int steps = 0; steps < 100 && parts.policy_applier.step(Urgency::kNow);) ++steps;
                   }),
                   "more room"));
  });

  for (int i = 0; i < 60; i += 2) pool.remove(fmt::format("strong/films/{}", i));
  pool.settle();
  CHECK(where(pool, "strong").redundancy == 2);
  CHECK(pool.health().policy_queue == 0);
}

TEST_CASE("the allocation of a deleted file is given back rightly, although its policy has gone") {
  TestPool pool;
  set_policy(pool.pool(), pool.make_directory("safe"), {.redundancy = 2});
  pool.tree().allocate(pool.write("safe/open", ""), 0, 0, kMiB);
  pool.tree().allocate(pool.write("stays", ""), 0, 0, kKiB);
  pool.tree().lookup(pool.find("safe"), "open");
  for (const char* path : {"safe/open", "safe"}) pool.remove(path);
  pool.settle();
  pool.crash();
  pool.open();
  const auto count = [](Transaction& txn) { return txn.demand().count_some(); };
  while (pool.catalog().transact(count)) {
  }
  pool.settle();
  CHECK(pool.catalog().transact([](Transaction& txn) { return txn.demand().reserved_bytes(); }) ==
        BytesByRedundancy{0, kKiB, 0, 0});
  CHECK_NOTHROW(pool.make_directory("new"));
}

}  // namespace terrace::test
