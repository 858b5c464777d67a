// Limits on directories.
#include <linux/falloc.h>

#include <thread>

#include "tests/pool/helpers.h"
#include "tiering/offline/check.h"
#include "tiering/pool/quota_admin.h"

namespace terrace::test {
namespace {

using Used = std::pair<uint64_t, uint64_t>;

void limit(TestPool& pool, const std::string& path, std::optional<uint64_t> bytes,
           std::optional<uint64_t> files = {}) {
  set_quota(pool.pool(), pool.find(path), {std::make_optional(bytes), std::make_optional(files)});
}

Used used_in(TestPool& pool, const std::string& path) {
  const Quota quota = quotas_over(pool.pool(), pool.find(path)).at(0).quota;
  return {quota.used_bytes, quota.used_files};
}

int link_errno(TestPool& pool, const std::string& from, const std::string& to) {
  const std::pair<InodeId, std::string> place = pool.split(to);
  return errno_of(
      [&] { pool.tree().forget(pool.tree().link(pool.find(from), place.first, place.second).id, 1); });
}

void require_right_sums(TestPool& pool) {
  pool.crash();
  CHECK(check_pool(pool.environment, pool.discover(), {}).problems.empty());
  pool.open();
}

TEST_CASE("every way to grow stops at the quota, to the byte, and what is there stays") {
  TestPool pool;
  pool.write("outside", pattern(1, 5000));
  pool.run(JobKind::kDemote);
  const InodeId directory = pool.make_directory("d");
  limit(pool, "d", 10'000, 3);
  const InodeId file = pool.write("d/file", pattern(2, 6000));
  pool.write("d/other", std::string(3000, 'x'));
  CHECK(pool.tree().volume_stats(directory).space.available_bytes == 1000);
  CHECK(pool.tree().volume_stats(file).space.total_bytes == 10'000);
  CHECK(errno_of([&] { pool.write("d/file", "x", 7000); }) == EDQUOT);
  CHECK(errno_of([&] { pool.tree().change(file, {.size = 7001}); }) == EDQUOT);
  CHECK(errno_of([&] { pool.tree().allocate(file, FALLOC_FL_KEEP_SIZE, 0, 7001); }) == EDQUOT);
  CHECK(errno_of([&] { pool.copy("outside", "d/copy"); }) == EDQUOT);
  CHECK(errno_of([&] { pool.make_directory("d/fourth"); }) == EDQUOT);
  CHECK(pool.read("d/file") == pattern(2, 6000));
  pool.write("d/file", "x", 6999);
  pool.write("d/file", "overwritten");
  CHECK(used_in(pool, "d") == Used{10'000, 3});
  CHECK(mentions(finding_about(pool, "quota").problem, "has reached"));
  pool.remove("d/other");
  pool.write("d/again", std::string(3000, 'x'));
  require_right_sums(pool);
}

TEST_CASE("quotas nest, are set on trees that exist, and can be lifted") {
  TestPool pool;
  for (const char* path : {"a", "a/b", "a/b/c", "a/b/c/d"}) {
    pool.make_directory(path);
    pool.write(std::string(path) + "/file", std::string(100, 'x'));
  }
  limit(pool, "a/b/c", 1000);
  limit(pool, "a", 500);
  limit(pool, "a/b", std::nullopt, 100);
  CHECK(used_in(pool, "a") == Used{400, 7});
  CHECK(used_in(pool, "a/b") == Used{300, 5});
  CHECK(errno_of([&] { pool.write("a/b/c/d/file", "x", 200); }) == EDQUOT);
  CHECK(pool.tree().volume_stats(pool.find("a/b/c")).space.available_bytes == 100);
  CHECK(errno_of([&] { pool.rename("a/b/file", "a/moved"); }) == EXDEV);
  CHECK(link_errno(pool, "a/b/file", "a/linked") == EXDEV);
  pool.rename("a/b/c", "a/b/renamed");
  limit(pool, "a/b", std::nullopt);
  pool.rename("a/b/renamed", "a/c");
  CHECK(used_in(pool, "a/b") == Used{400, 7});
  pool.sync();
  require_right_sums(pool);
  for (const char* path : {"a/c/d/file", "a/c/d", "a/c/file", "a/c"}) pool.remove(path);
  limit(pool, "a", std::nullopt);
  CHECK(pool.catalog().transact([](Transaction& txn) {
    return txn.quotas().directories().size() + txn.ledger().by_key(Account::kProjectFiles).size() +
           txn.ledger().by_key(Account::kProjectAbove).size();
  }) == 0);
}

TEST_CASE("a directory can move below its former child while its quota is being lifted") {
  TestPool pool;
  for (const char* path : {"top", "top/d", "top/d/c", "top/d/c/g"}) pool.make_directory(path);
  pool.write("top/d/file", "12345");
  limit(pool, "top", 1000);
  limit(pool, "top/d", 100);
  const InodeId lifted = pool.find("top/d");
  pool.pool().catalog().transact([&](Transaction& txn) { txn.quotas().set(lifted, {}); });
  pool.rename("top/d/c", "top/c");
  pool.rename("top/d", "top/c/g/d");
  pool.settle();
  pool.remove("top/c/g/d/file");
  CHECK(used_in(pool, "top") == Used{0, 3});
  pool.sync();
  require_right_sums(pool);
}

TEST_CASE("a file with links on both sides of a new quota counts where its last link is") {
  TestPool pool;
  pool.make_directory("d");
  pool.write("d/file", "12345");
  REQUIRE(link_errno(pool, "d/file", "outside") == 0);
  limit(pool, "d", 1000);
  CHECK(used_in(pool, "d") == Used{5, 1});
  pool.remove("d/file");
  CHECK(used_in(pool, "d") == Used{0, 0});
  require_right_sums(pool);
}

TEST_CASE("a deleted file that is still open frees its share, but cannot outgrow the quota") {
  TestPool pool;
  const InodeId directory = pool.make_directory("d");
  limit(pool, "d", 1000);
  pool.write("d/file", std::string(900, 'x'));
  const InodeId open = pool.tree().lookup(directory, "file").value().id;
  pool.remove("d/file");
  pool.write("d/next", std::string(50, 'x'));
  pool.tree().write(open, 949, bytes_of("x"));
  CHECK(errno_of([&] { pool.tree().write(open, 950, bytes_of("x")); }) == EDQUOT);
  CHECK(used_in(pool, "d") == Used{50, 1});
}

TEST_CASE("eight writers race to a quota, and none passes it", "[threads]") {
  constexpr uint64_t kLimit = 3 * kMiB;
  TestPool pool({.execution = Execution::kThreads});
  pool.make_directory("d");
  limit(pool, "d", kLimit);
  std::array<int, 8> errors{};
  std::atomic<uint64_t> written = 0;
  {
    std::vector<std::jthread> writers;
    writers.reserve(errors.size());
    for (size_t i = 0; i < errors.size(); ++i) {
      writers.emplace_back([&, i, file = pool.write(fmt::format("d/{}", i), "")] {
        const std::string bytes = pattern(i, 10'000);
        while ((errors.at(i) = errno_of([&] { pool.tree().write(file, std::nullopt, bytes_of(bytes)); })) ==
               0)
          written += bytes.size();
      });
    }
  }
  CHECK(std::ranges::count(errors, EDQUOT) == 8);
  CHECK(written == kLimit / 10'000 * 10'000);
  CHECK(used_in(pool, "d").first == written);
  require_right_sums(pool);
}

}  // namespace
}  // namespace terrace::test
