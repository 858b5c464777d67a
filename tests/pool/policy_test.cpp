// Unequal protection, and pins.
#include <sys/stat.h>

#include "tests/pool/helpers.h"

namespace terrace::test {

TEST_CASE("a directory at redundancy 2 outlives any two disks of a pool at 1, names included") {
  TestPool pool({.sizes = equal_disks(5)});
  Library library(pool);
  pool.make_directory("photos");
  library.add_some_of_each("photos/before ");
  set_policy(pool.pool(), pool.find("photos"), {.redundancy = 2});
  library.add_some_of_each("photos/after ");
  pool.write("ordinary", pattern(1, kMiB));
  // Interrupted, the policy is still applied.
  pool.sync();
  pool.crash();
  pool.open();
  pool.settle();
  CHECK(where(pool, "photos").redundancy == 2);
  CHECK(where(pool, "ordinary").redundancy == 1);
  library.require_to_outlive(2);

  set_policy(pool.pool(), pool.find("photos"), {.redundancy = std::optional<uint32_t>()});
  pool.settle();
  CHECK(where(pool, "photos").redundancy == 1);
  CHECK(disks_with_replica(pool).size() == 2);
}

TEST_CASE("what moves into a directory takes its policy, unless it has its own") {
  TestPool pool;
  for (const char* directory : {"strong", "tree", "tree/below"}) pool.make_directory(directory);
  set_policy(pool.pool(), pool.find("strong"), {.redundancy = 2});
  pool.write("tree/below/file", pattern(1, 300 * kKiB));
  set_policy(pool.pool(), pool.write("tree/own", "x"), {.redundancy = 0});
  pool.run(JobKind::kDemote);
  pool.rename("tree", "strong/tree");
  pool.settle();
  CHECK(where(pool, "strong/tree/below").redundancy == 2);
  CHECK(where(pool, "strong/tree/own").redundancy == 0);
  pool.rename("strong/tree/below/file", "out");
  pool.settle();
  CHECK(where(pool, "out").redundancy == 1);
}

TEST_CASE("a file linked into two directories is counted once, under the stronger policy") {
  TestPool pool;
  for (const char* directory : {"downloads", "library"}) pool.make_directory(directory);
  set_policy(pool.pool(), pool.find("downloads"), {.redundancy = 0});
  set_policy(pool.pool(), pool.find("library"), {.redundancy = 2});
  const InodeId file = pool.write("downloads/film", pattern(1, kMiB));
  pool.tree().link(file, pool.find("library"), "film");
  pool.settle();
  CHECK(where(pool, "downloads/film").redundancy == 2);
  CHECK(where(pool).total_bytes() == kMiB);
  pool.remove("library/film");
  pool.settle();
  CHECK(where(pool, "downloads/film").redundancy == 0);
}

TEST_CASE("a policy that the disks cannot meet is refused with the reason") {
  TestPool pool({.sizes = equal_disks(3, 32 * kMiB), .hot_size = 4 * kMiB});
  const InodeId file = pool.write("file", pattern(1, 40 * kMiB));
  CHECK(mentions(message_of([&] { set_policy(pool.pool(), file, {.redundancy = 3}); }), "needs 4 disks"));
  CHECK(errno_of([&] { set_policy(pool.pool(), file, {.redundancy = 2}); }) == ENOSPC);
  CHECK(mentions(message_of([&] { set_policy(pool.pool(), file, {.pin = Pin::kHot}); }), "hot tier"));
  CHECK(get_policy(pool.pool(), file).effective == Policy{});
  CHECK(disks_with_replica(pool).size() == 2);
}

TEST_CASE("pinned data stays in its tier") {
  TestPool pool({.hot_size = 8 * kMiB});
  for (const std::string directory : {"hot", "cold"}) {
    pool.make_directory(directory);
    pool.write(directory + "/old", pattern(1, kMiB));
  }
  pool.run(JobKind::kDemote, "hot");
  set_policy(pool.pool(), pool.find("hot"), {.pin = Pin::kHot});
  set_policy(pool.pool(), pool.find("cold"), {.pin = Pin::kCold});
  pool.write("hot/new", pattern(2, 2 * kMiB));
  pool.write("cold/new", "small");
  for (int i = 0; i < 60; ++i, pool.settle()) {
    pool.write(fmt::format("churn{}", i), pattern(3, 400 * kKiB));
    pool.read("cold/old");
  }
  CHECK(where(pool, "hot").coded_bytes == 0);
  CHECK(where(pool, "cold").coded_bytes == kMiB + 5);
  set_policy(pool.pool(), pool.find("hot"), {.pin = Pin::kAuto});
  for (int i = 0; i < 60; ++i, pool.settle()) pool.write(fmt::format("churn{}", i), pattern(4, 400 * kKiB));
  CHECK(where(pool, "hot").coded_bytes == 3 * kMiB);
}

TEST_CASE("the policy is an xattr that is not listed") {
  TestPool pool;
  const InodeId directory = pool.make_directory("directory");
  pool.tree().set_xattr(directory, "user.terrace.redundancy", "2", XattrMode::kEither);
  CHECK(pool.tree().get_xattr(pool.write("directory/file", ""), "user.terrace.redundancy") == "2");
  CHECK(pool.tree().get_xattr(directory, "user.terrace.pin") == "auto");
  CHECK(pool.tree().list_xattrs(directory).empty());
  CHECK(errno_of([&] { pool.tree().set_xattr(directory, "user.terrace.pin", "warm", XattrMode::kEither); }) ==
        EINVAL);
  pool.tree().remove_xattr(directory, "user.terrace.redundancy");
  CHECK(pool.tree().get_xattr(directory, "user.terrace.redundancy") == "1");
}

TEST_CASE("a file that takes an earlier name of its directory still gets the directory's new policy") {
  TestPool pool;
  const InodeId directory = pool.make_directory("d");
  for (int i = 0; i < 5000; ++i) pool.make(fmt::format("d/{}", i), S_IFREG | 0644);
  set_policy(pool.pool(), directory, {.redundancy = 2U});
  const auto redundancy = [&](const char* path) {
    return get_policy(pool.pool(), pool.find(path)).effective.redundancy;
  };
  pool.pool().scheduler().step();
  REQUIRE(std::pair(redundancy("d/0"), redundancy("d/4999")) == std::pair(2U, 1U));
  pool.rename("d/4999", "d/0");
  pool.settle();
  CHECK(redundancy("d/0") == 2);
}

TEST_CASE("raising hot-size is advised only where it would help") {
  const bool pool_is_the_limit = GENERATE(false, true);
  TestPool pool({.sizes = equal_disks(4, 16 * kMiB), .hot_size = pool_is_the_limit ? kGiB : kMiB});
  for (uint64_t mib = 0; mib < 24; ++mib) pool.write("file", pattern(mib, kMiB), mib * kMiB);
  pool.run(JobKind::kDemote);
  for (const std::string& refusal :
       {message_of([&] { set_policy(pool.pool(), pool.find("file"), {.pin = Pin::kHot}); }),
        message_of([&] { pool.run(JobKind::kPromote); })}) {
    INFO(refusal);
    CHECK(mentions(refusal, pool_is_the_limit ? "make room" : "raise hot-size"));
  }
}

}  // namespace terrace::test
