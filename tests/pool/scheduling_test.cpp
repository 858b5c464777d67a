// How reads and writes are spread over disks and over time.
#include "tests/pool/helpers.h"

namespace terrace::test {
namespace {

TEST_CASE("a burst of mirrored writes gives every disk the same share") {
  TestPool pool({.sizes = equal_disks(6, kGiB)});
  const std::string bytes = pattern(1, 27 * kMiB);
  const InodeId file = pool.write("file", "");
  pool.tree().write(file, 0, bytes_of(bytes));
  pool.sync();
  REQUIRE(where(pool).mirrored_bytes == bytes.size());
  for (const std::string& disk : pool.paths()) CHECK(ratio(pool.shard_bytes(disk), 9 * kMiB) < 1.03);
  pool.reopen();
  CHECK(pool.read("file") == bytes);
}

TEST_CASE("a large write keeps the buffer that it came in, and a small one does not") {
  TestPool pool({.sizes = equal_disks(3, kGiB)});
  const InodeId file = pool.write("file", "");
  const std::string bytes = pattern(1, kMiB);
  const auto buffer = std::make_shared<AlignedBuffer>(kMiB + 100);
  const MutableBytes inside = buffer->bytes().subspan(80, kMiB);
  std::ranges::copy(bytes_of(bytes), inside.begin());
  pool.tree().write(file, 0, inside.first(10), buffer);
  CHECK(buffer.use_count() == 1);
  pool.tree().write(file, 10, inside, buffer);
  CHECK(buffer.use_count() == 2);
  pool.sync();
  CHECK(buffer.use_count() == 1);
  CHECK(pool.store().buffer.memory() == 0);
  CHECK(pool.read("file") == bytes.substr(0, 10) + bytes);
}

TEST_CASE("promotion advances slowly while users read, and catches up afterwards") {
  using std::chrono::milliseconds;
  TestPool pool({.sizes = equal_disks(4, 512 * kMiB)});
  const InodeId file = pool.write("file", pattern(1, 32 * kMiB));
  pool.write("small", "text");
  pool.run(JobKind::kDemote);
  pool.settle();
  for (int pass = 0; pass < 3; ++pass) {
    pool.clock.advance(std::chrono::minutes(1));
    pool.read(file);
  }
  pool.disks.before_call = [&](const SimCall& call) {
    if (call.kind == SimCallKind::kWrite && call.name.starts_with("shards/"))
      pool.clock.advance(milliseconds(10));
  };
  for (int read = 0; read < 25; ++read) {
    pool.read("small");
    pool.idle(milliseconds(100));
  }
  CHECK(where(pool, "file").cached_bytes == 16 * kMiB);
  pool.idle(milliseconds(1500));
  CHECK(where(pool, "file").cached_bytes == 32 * kMiB);
  pool.disks.before_call = nullptr;
}

}  // namespace
}  // namespace terrace::test
