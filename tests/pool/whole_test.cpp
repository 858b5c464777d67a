// The layout `whole`: where files lie, what they outlive, and how they follow the disks.
#include "tests/pool/filling.h"
#include "tests/pool/films.h"
#include "tiering/pool/read_back.h"

namespace terrace::test {
namespace {

std::set<std::string> disks_read_by(TestPool& pool, const std::function<void()>& work) {
  std::set<std::string> disks;
  pool.disks.before_call = [&](const SimCall& call) {
    if (call.kind == SimCallKind::kRead && call.name.starts_with("shards/")) disks.insert(call.disk);
  };
  work();
  pool.disks.before_call = nullptr;
  return disks;
}

TEST_CASE("a whole file is read from its home alone, and outlives its redundancy of disks") {
  const uint32_t redundancy = GENERATE(0U, 1U, 2U, 3U);
  Films films({.sizes = equal_disks(6), .redundancy = redundancy}, 12);
  CHECK(films.by_home().size() == 6 - redundancy);
  CHECK(films.cost() < 1.05 + 1.5 * redundancy / (6 - redundancy));
  CHECK(gather_stats(films.pool.pool()).whole_bytes == films.library.bytes());
  for (const std::string& path : films.paths) {
    const std::set<std::string> home = {films.home_of(path)};
    CHECK(disks_read_by(films.pool, [&] { films.pool.read(path); }) == home);
    CHECK(where(films.pool, path).redundancy == redundancy);
  }
  if (redundancy != 0) films.library.require_to_outlive(redundancy);
}

TEST_CASE("past the redundancy, status names just the files whose homes are lost") {
  Films films({.sizes = equal_disks(8), .hot_disks = 2});
  auto homes = films.by_home();
  std::vector<std::string> lost;
  for (const size_t disk : {3, 4, 8}) {
    std::ranges::copy(homes[TestPool::disk(disk)], std::back_inserter(lost));
    films.pool.disks.unplug(TestPool::disk(disk));
  }
  std::ranges::sort(lost);
  CHECK(films.pool.health().damaged.paths == lost);
  CHECK(films.library.unreadable() == lost);
  CHECK(lost.size() < films.paths.size() / 2);
}

TEST_CASE("a directory's files share a home while the disks stay even, and changes go to that home") {
  Films films({.sizes = equal_disks(5, 256 * kMiB)}, 0);
  films.pool.make_directory("album");
  for (int i = 0; i < 40; ++i) films.library.add(fmt::format("album/{}", i), 30 * kKiB);
  films.rest();
  const std::string home = films.home_of("album");
  films.library.add("album/3", 50 * kKiB);
  films.pool.sync();
  CHECK(where(films.pool, "album/3").mirrored_bytes == 50 * kKiB);
  films.rest();
  CHECK(films.home_of("album") == home);
  for (int i = 0; i < 12; ++i) films.library.add(fmt::format("album/large{}", i), 2 * kMiB);
  films.rest();
  CHECK(where(films.pool, "album").homes.size() >= 3);
  CHECK(films.library.intact());
}

TEST_CASE("data follows a new layout in both directions, and a pool may have both") {
  TestPool pool({.sizes = equal_disks(5)});
  Library library(pool);
  library.add_some_of_each();
  pool.run(JobKind::kDemote);
  const auto set_layout = [&](const char* path, std::optional<FileLayout> layout) {
    set_policy(pool.pool(), pool.find(path), {.layout = layout});
    pool.settle();
    return gather_stats(pool.pool()).whole_bytes;
  };
  CHECK(set_layout("coded", FileLayout::kWhole) == library.bytes() / 3);
  CHECK(where(pool, "coded/large").homes.size() == 1);
  CHECK(where(pool, "cached").homes.empty());
  library.require_to_outlive(1);
  CHECK(set_layout("", FileLayout::kWhole) == library.bytes());
  CHECK(set_layout("", std::nullopt) == library.bytes() / 3);
  CHECK(set_layout("coded", std::nullopt) == 0);
  CHECK(library.intact());
  CHECK(ratio(pool.shard_bytes(), library.bytes()) < 1.5);
}

TEST_CASE("repeated reads promote a whole file") {
  Films films({}, 2);
  for (int pass = 0; pass < 3; ++pass) {
    films.pool.read(films.paths[0]);
    films.pool.idle(std::chrono::minutes(1));
  }
  CHECK(where(films.pool, films.paths[0]).coded_bytes == 0);
  CHECK(where(films.pool, films.paths[1]).cached_bytes == 0);
}

TEST_CASE("a scrub repairs columns and parity") {
  Films films({.sizes = equal_disks(5)}, 10);
  const uint64_t bytes = films.pool.shard_bytes();
  for (const size_t disk : {1, 5}) {
    GENERATE(true, false) ? delete_files(films.pool, disk, "shards/")
                          : zero_block(films.pool, disk, "shards/", 1);
    CHECK(mentions(films.pool.run(JobKind::kScrub).message, "repaired"));
    CHECK(mentions(films.pool.run(JobKind::kScrub).message, "found no damage"));
  }
  CHECK(films.pool.shard_bytes() == bytes);
  films.library.require_to_outlive(1);
}

TEST_CASE("a replacement gets the files of a home, dead or alive") {
  Films films({.sizes = equal_disks(5)}, 12);
  const std::vector<std::string> paths = films.by_home().at("/disk1");
  if (GENERATE(true, false)) films.pool.disks.unplug("/disk1");
  const std::string fresh = films.pool.new_disk(64 * kMiB);
  finish(films.pool, replace_disk(films.pool.pool(), DiskId{1}, fresh, {}, false));
  films.library.add(paths.front(), 100 * kKiB);
  films.rest();
  CHECK(films.by_home().at(fresh) == paths);
  require_no_findings(films.pool);
  films.library.require_to_outlive(1);
}

TEST_CASE("removing a home or the parity disk moves files whole, and no more of them than it must") {
  Films films({.sizes = equal_disks(5)}, 16);
  const size_t disk = GENERATE(1U, 5U);
  if (GENERATE(true, false)) films.pool.disks.unplug(TestPool::disk(disk));
  std::map<std::string, std::string> homes;
  for (const std::string& path : films.paths) homes[path] = films.home_of(path);
  finish(films.pool, remove_disk(films.pool.pool(), DiskId{disk}));
  films.pool.settle();
  CHECK(films.by_home().size() == 3);
  CHECK(std::ranges::count_if(
            films.paths, [&](const std::string& path) { return films.home_of(path) != homes[path]; }) <= 6);
  CHECK(films.cost() < 1.6);
  require_no_findings(films.pool);
  films.library.require_to_outlive(1);
}

TEST_CASE("a new disk gets its share of the files, or the parity if it is the largest") {
  Films films({.sizes = equal_disks(4, 32 * kMiB)}, 24);
  const bool is_largest = GENERATE(false, true);
  const std::string fresh = films.pool.new_disk((is_largest ? 64 : 32) * kMiB);
  finish(films.pool, add_disk(films.pool.pool(), {fresh}, false));
  films.pool.settle();
  const auto homes = films.by_home();
  CHECK(homes.size() == 4);
  CHECK(homes.contains(fresh) == !is_largest);
  for (const auto& entry : homes) CHECK(entry.second.size() >= 3);
  CHECK(films.cost() < 1.45);
  films.library.require_to_outlive(1);
}

TEST_CASE("what is written while a home is away comes home when it returns") {
  Films films({}, 6);
  const std::string path = films.paths.front();
  const std::string home = films.home_of(path);
  films.pool.disks.unplug(home);
  films.pool.write(path, "changed", 70'000);
  const std::string bytes = films.pool.read(path);
  films.rest();
  CHECK(where(films.pool, path).homes.size() == 2);
  films.pool.disks.plug(home);
  films.rest();
  CHECK(films.home_of(path) == home);
  CHECK((films.pool.read(path) == bytes));
  require_to_rest(films.pool);
}

TEST_CASE("a file leaves a home that it outgrows, and spans disks only if none has room for it") {
  Films films({.sizes = {24 * kMiB, 48 * kMiB, 48 * kMiB}}, 0);
  films.add(kMiB);
  for (size_t i = 1; films.rest(), films.home_of(films.paths.back()) != "/disk1" && i < 8; ++i)
    films.add(kMiB);
  const std::string small = films.paths.back();
  REQUIRE(films.home_of(small) == "/disk1");
  films.library.add(small, 26 * kMiB);
  films.rest();
  CHECK(films.home_of(small) != "/disk1");
  films.library.add(small, 50 * kMiB);
  films.rest();
  CHECK(where(films.pool, small).homes.size() == 2);
  CHECK(films.library.intact());
  require_to_rest(films.pool);
}

TEST_CASE("deleted whole files give all their room back") {
  Films films({.sizes = equal_disks(5)}, 24);
  const uint64_t room = available(films.pool);
  const uint64_t bytes = films.library.bytes();
  for (size_t i = 0; i < films.paths.size(); i += 2) films.library.remove(films.paths[i]);
  CHECK(available(films.pool) > room + (bytes - films.library.bytes()) / 2);
  films.pool.settle();
  CHECK(films.cost() < 1.6);
  films.library.require_to_outlive(1);
  for (size_t i = 1; i < films.paths.size(); i += 2) films.library.remove(films.paths[i]);
  films.pool.settle();
  CHECK(films.pool.shard_bytes() == 0);
}

TEST_CASE("deleting whole files makes room while a disk is away") {
  Films films({.sizes = equal_disks(4, 16 * kMiB)}, 0);
  while (available(films.pool) > 3 * kMiB) {
    films.add(kMiB);
    films.rest();
  }
  films.pool.disks.unplug(GENERATE("/disk1", "/disk4"));
  films.pool.idle(std::chrono::seconds(2));
  for (size_t i = 0; i < films.paths.size(); i += 2) films.library.remove(films.paths[i]);
  // 18 MiB are left, and three disks hold 25.
  for (int i = 0; i < 5; ++i) films.add(kMiB);
  films.pool.sync();
  CHECK(films.library.intact());
}

TEST_CASE("a writer that is faster than the merging of parity still fills the pool") {
  TestPool pool({.sizes = equal_disks(5, 32 * kMiB), .layout = FileLayout::kWhole});
  const uint64_t promised = available(pool);
  const std::string bytes = pattern(1, kMiB);
  uint64_t written = 0;
  while (errno_of([&] { pool.write("file", bytes, written); }) == 0) written += kMiB;
  CHECK(ratio(written, promised) > 0.96);
}

TEST_CASE("two dead disks leave a pool of whole files that has little room") {
  Films films({.sizes = equal_disks(6, 32 * kMiB), .redundancy = 2}, 0);
  for (int i = 0; i < 10; ++i) films.add(4 * kMiB);
  films.rest();
  for (const size_t disk : {3, 6}) films.pool.disks.unplug(TestPool::disk(disk));
  films.pool.idle(std::chrono::seconds(2));
  for (const size_t disk : {3, 6}) finish(films.pool, remove_disk(films.pool.pool(), DiskId{disk}, {}));
  films.library.require_to_outlive(2);
}

TEST_CASE("a group that has lost too much lets its other files go on in safety") {
  Films films({.sizes = equal_disks(6)}, 10);
  auto homes = films.by_home();
  zero_block(films.pool, 6, "shards/", 2);
  films.pool.disks.unplug("/disk1");
  finish(films.pool, remove_disk(films.pool.pool(), DiskId{1}, OnLoss::kAccept));
  std::vector<std::string> lost = homes.at("/disk1");
  std::ranges::sort(lost);
  CHECK(films.pool.health().damaged.paths == lost);
  CHECK(films.library.unreadable() == lost);
  for (const std::string& path : lost) films.library.remove(path);
  films.pool.run(JobKind::kScrub);
  films.pool.settle();
  CHECK(films.pool.health().state == PoolState::kHealthy);
  films.library.require_to_outlive(1);
}

TEST_CASE("whole files fill unequal disks as df has promised, also after much deleting", "[bulk]") {
  TestPool pool({.sizes = {128 * kMiB, 128 * kMiB, 64 * kMiB, 32 * kMiB, 32 * kMiB, 32 * kMiB},
                 .layout = FileLayout::kWhole});
  Random random(1);
  std::vector<std::pair<std::string, uint64_t>> files;
  uint64_t held = 0;
  uint64_t written = 0;
  const auto fill_up = [&] {
    for (int error = 0; error == 0;) {
      const std::string path = std::to_string(written);
      error = errno_of([&] { pool.write(path, pattern(written, kMiB + random.below(5 * kMiB))); });
      REQUIRE((error == 0 || error == ENOSPC));
      files.emplace_back(path, pool.tree().attributes(pool.find(path)).size);
      held += files.back().second;
      written += files.back().second + 1;
      pool.idle(std::chrono::milliseconds(200));
    }
  };
  const uint64_t promised = available(pool);
  fill_up();
  CHECK(ratio(held, promised) > 0.97);
  while (written < 3 * promised) {
    for (int i = 0; i < 20; ++i) {
      std::swap(files[random.below(files.size())], files.back());
      pool.remove(files.back().first);
      held -= files.back().second;
      files.pop_back();
    }
    const uint64_t expected = held + available(pool);
    fill_up();
    CHECK(ratio(held, expected) > 0.97);
    // On members this small, the reserves and the last file of each weigh more than on real ones.
    CHECK(ratio(held, promised) > 0.95);
  }
  for (const auto& [path, size] : files) CHECK((pool.read(path) == pattern(std::stoull(path), size)));
  require_to_rest(pool);
}

}  // namespace
TEST_CASE("the columns of an import wait for each other, so that their parity is written once") {
  TestPool pool({.sizes = equal_disks(4), .layout = FileLayout::kWhole});
  pool.idle(std::chrono::seconds(10));
  std::vector<InodeId> files;
  for (int i = 0; i < 6; ++i) {
    pool.make_directory(fmt::format("d{}", i));
    const InodeId file = files.emplace_back(pool.write(fmt::format("d{}/film", i), ""));
    pool.tree().expect_cold_writes(file);
    pool.tree().write(file, 0, bytes_of(pattern(i, 3 * kMiB)));
    pool.sync();
    pool.idle(std::chrono::seconds(3));
  }
  read_back(pool.pool(), files, false);
  pool.settle();
  CHECK(ratio(total_traffic(pool).shard_bytes_written, 18 * kMiB) < 2.45);
  CHECK(ratio(pool.shard_bytes(), 18 * kMiB) < 1.4);
  pool.disks.unplug(TestPool::disk(4));
  CHECK(mentions(message_of([&] { read_back(pool.pool(), files, false); }), "a disk is away"));
}

}  // namespace terrace::test
