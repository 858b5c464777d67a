// What takes too many calls to show on a mount.
#include <sys/stat.h>

#include <set>
#include <string>
#include <vector>

#include "tests/catch.h"
#include "tests/pool/helpers.h"
#include "tests/support/test_pool.h"

namespace terrace::test {
namespace {

TestPoolOptions roomy() { return {.sizes = std::vector<uint64_t>(3, kGiB)}; }

TEST_CASE("a file has at most 65,000 links") {
  TestPool pool(roomy());
  const InodeId file = pool.write("0", "text");
  for (uint32_t i = 1; i < 65'000; ++i) pool.tree().link(file, kRootInode, std::to_string(i));
  CHECK(errno_of([&] { pool.tree().link(file, kRootInode, "more"); }) == EMLINK);
  CHECK(pool.tree().attributes(file).links == 65'000);
  pool.remove("0");
  CHECK(pool.tree().link(file, kRootInode, "more").links == 65'000);
}

TEST_CASE("each of 100,000 entries is listed once while they are being unlinked") {
  constexpr size_t kEntries = 100'000;
  TestPool pool(roomy());
  for (size_t i = 0; i < kEntries; ++i) pool.make(std::to_string(i), S_IFREG | 0644);
  std::set<std::string> listed;
  size_t offered = 0;
  for (uint64_t cookie = 2;;) {
    std::vector<std::string> batch;
    pool.tree().list(kRootInode, cookie, false, [&](const Listed& entry) {
      ++offered;
      batch.emplace_back(entry.name);
      cookie = entry.cookie;
      return batch.size() < 100;
    });
    if (batch.empty()) break;
    for (const std::string& name : batch) pool.remove(name);
    listed.insert(batch.begin(), batch.end());
  }
  CHECK(listed.size() == kEntries);
  CHECK(offered == kEntries);
  CHECK(pool.list("").empty());
}

}  // namespace
}  // namespace terrace::test
